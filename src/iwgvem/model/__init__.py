"""The model: parameters, response data, simulation, likelihood and rotation."""
