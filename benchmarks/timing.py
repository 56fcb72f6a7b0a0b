"""Timing that a machine's drift cannot favour one side of."""

import time

import numpy as np


def race(calls, rounds):
    """Run each call once untimed, then all in turn `rounds` times. Returns median CPU seconds and the results."""
    results = [call() for call in calls]
    seconds = np.empty((rounds, len(calls)))
    for row in seconds:
        for column, call in enumerate(calls):
            began = time.process_time()
            call()
            row[column] = time.process_time() - began
    return np.median(seconds, axis=0), results
