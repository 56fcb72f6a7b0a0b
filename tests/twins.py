"""Plain NumPy twins of the kernels, written straight from the equations, in float64."""

import numpy as np
from scipy.special import expit, logsumexp

from iwgvem.model.parameters import Parameters


def gvem_person_step(signs, parameters, eta):
    """Update q and then ξ. Returns η, μ, C and the ELBO."""
    (a, b, corr), seen, half = parameters.blocks(), signs != 0, signs / 2
    cov = np.linalg.inv(np.linalg.inv(corr) + 2 * np.einsum("ij,jk,jl->ikl", eta * seen, a, a, optimize=True))
    mean = np.einsum("ikl,il->ik", cov, (2 * eta * seen * b + half) @ a)
    logit = mean @ a.T - b
    xi = np.sqrt(logit**2 + np.einsum("jk,ikl,jl->ij", a, cov, a, optimize=True))
    eta = np.tanh(xi / 2) / (4 * xi)
    second = cov + mean[:, :, None] * mean[:, None, :]
    divergence = np.einsum("kl,ilk->i", np.linalg.inv(corr), second) - len(corr)
    divergence += np.linalg.slogdet(corr)[1] - np.linalg.slogdet(cov)[1]
    elbo = (half * logit + seen * (np.log(expit(xi)) - xi / 2)).sum() - divergence.sum() / 2
    return eta, mean, cov, elbo


def gvem_iteration(signs, free, parameters, eta, exploratory):
    """Take the paper's five steps once."""
    eta, mean, cov, elbo = gvem_person_step(signs, parameters, eta)
    a, corr, half, weight = parameters.a, parameters.corr, signs / 2, eta * (signs != 0)
    second = cov + mean[:, :, None] * mean[:, None, :]
    b = (2 * weight * (mean @ a.T) - half).sum(axis=0) / (2 * weight).sum(axis=0)
    matrices, targets = 2 * np.tensordot(weight.T, second, 1), (half + 2 * weight * b).T @ mean
    a = np.zeros_like(a)
    for j, row in enumerate(free):
        a[j, row] = np.linalg.solve(matrices[j][np.ix_(row, row)], targets[j, row])
    if not exploratory:
        sd = np.sqrt(second.mean(axis=0).diagonal())
        a, corr, mean, cov = a * sd, second.mean(axis=0) / np.outer(sd, sd), mean / sd, cov / np.outer(sd, sd)
    return Parameters(a, b, corr), eta, mean, cov, elbo


def gvem(signs, free, start, exploratory=False, tolerance=1e-4):
    """Iterate without acceleration until the paper's rule is met. Returns the parameters, μ, C and the ELBO."""
    parameters, eta = start, np.full(signs.shape, 1 / 8)
    for _ in range(20_000):
        old = parameters
        parameters, eta, mean, cov, elbo = gvem_iteration(signs, free, old, eta, exploratory)
        if sum(parameters.distances(old)) <= tolerance:
            break
    return parameters, mean, cov, elbo


def weigh(signs, parameters, proposals, z, log_weight=None):
    """For z (N or 1, S, M, K), return the bounds (N,), and with D = S × M the weights (N, D), θ and Y − P."""
    _, n_sets, set_size, n_factors = z.shape
    z = z.reshape(len(z), -1, n_factors)
    theta = proposals.mean[:, None] + z @ proposals.scale.astype(float).transpose(0, 2, 1)
    signed = (theta @ parameters.a.T - parameters.b) * signs[:, None]
    log_w = -(np.logaddexp(0, -signed) * (signs != 0)[:, None]).sum(axis=2)
    log_w += ((z**2).sum(axis=2) - ((theta @ np.linalg.inv(parameters.corr)) * theta).sum(axis=2)) / 2
    log_w += proposals.log_det[:, None] - np.linalg.slogdet(parameters.corr)[1] / 2
    log_w = log_w.reshape(-1, n_sets, set_size) + (-np.log(set_size) if log_weight is None else log_weight)
    sums = logsumexp(log_w, axis=2, keepdims=True)
    weight = np.exp(log_w - sums).reshape(len(signs), -1) / n_sets
    return sums.mean(axis=(1, 2)), weight, theta, signs[:, None] * expit(-signed)


def bound_pass(signs, free, *arguments):
    bounds, weight, theta, residual = weigh(signs, *arguments)
    weighted = (weight[..., None] * theta).reshape(-1, theta.shape[2])
    residual = residual.reshape(len(weighted), -1)
    return (
        bounds,
        free * (residual.T @ weighted),
        -weight.ravel() @ residual,
        theta.reshape(weighted.shape).T @ weighted,
    )


def moment_pass(signs, *arguments):
    _, weight, theta, _ = weigh(signs, *arguments)
    mean = np.einsum("id,idk->ik", weight, theta)
    centred = theta - mean[:, None]
    return mean, np.einsum("id,idk,idl->ikl", weight, centred, centred), 1 / (weight**2).sum(axis=1)


def resample_pass(uniforms, signs, *arguments):
    _, weight, theta, _ = weigh(signs, *arguments)
    picks = (weight.cumsum(axis=1)[:, None] < uniforms[..., None]).sum(axis=2)
    return np.take_along_axis(theta, picks[..., None], axis=1)


def information_pass(signs, free, parameters, *arguments):
    _, weight, theta, residual = weigh(signs, parameters, *arguments)
    items, factors = free.nonzero()
    owner = np.concatenate([items, np.arange(len(free))])
    design = np.concatenate([theta[..., factors], -np.ones_like(residual)], axis=2)
    u, (rows, columns) = theta @ np.linalg.inv(parameters.corr), np.tril_indices(free.shape[1], -1)
    scores = np.concatenate([residual[..., owner] * design, u[..., rows] * u[..., columns]], axis=2)
    scores -= np.einsum("id,idp->ip", weight, scores)[:, None]
    spread = (np.abs(residual) * (1 - np.abs(residual)))[..., owner]
    complete = np.einsum("id,idp,idq->pq", weight, spread * design, design) * (owner[:, None] == owner)
    return np.tril(np.pad(complete, (0, len(rows))) - np.einsum("id,idp,idq->pq", weight, scores, scores))


def to_normals(uniforms):
    radius, angle = np.sqrt(-2 * np.log1p(-uniforms[:, 0])), 2 * np.pi * (uniforms[:, 1] - 0.5)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
