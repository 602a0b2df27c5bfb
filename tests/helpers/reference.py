"""Textbook smoothers that share no code with gicodegen."""

import itertools

import numpy as np
import scipy.linalg
import scipy.stats


def moments(g, mean, P, order=12):
    """The mean and covariance of g(x) and Cov(x, g(x)), by Gauss-Hermite quadrature. g maps (n, points)."""
    line, weights = np.polynomial.hermite_e.hermegauss(order)
    grid = np.array(list(itertools.product(range(order), repeat=len(mean)))).T
    weights = (weights / weights.sum())[grid].prod(axis=0)
    offsets = np.linalg.cholesky(P) @ line[grid]
    values = np.array(np.broadcast_arrays(*g(np.asarray(mean)[:, None] + offsets), weights)[:-1])
    centred = values - (values @ weights)[:, None]
    return values @ weights, (centred * weights) @ centred.T, (offsets * weights) @ centred.T


def smooth(predict, measure, mean, P, y):
    """`predict` and `measure` map (row, mean, P) to moments with noise. Every row is predicted."""
    mean, filtered, predicted, log_likelihood = np.asarray(mean, float), [], [], 0.0
    for r, reading in enumerate(np.asarray(y, float)):
        mean, P, cross = predict(r, mean, P)
        predicted.append((mean, P, cross))
        if (seen := ~np.isnan(reading)).any():
            expected, S, cross = measure(r, mean, P)
            expected, S = expected[seen], S[np.ix_(seen, seen)]
            K = cross[:, seen] @ np.linalg.inv(S)
            log_likelihood += scipy.stats.multivariate_normal(expected, S).logpdf(reading[seen])
            mean, P = mean + K @ (reading[seen] - expected), P - K @ S @ K.T
        filtered.append((mean, P))
    smoothed = [filtered[-1]]
    for (own, own_P), (ahead, ahead_P, cross) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        G = cross @ np.linalg.inv(ahead_P)
        smoothed.append((own + G @ (smoothed[-1][0] - ahead), own_P + G @ (smoothed[-1][1] - ahead_P) @ G.T))
    means, covariances = map(np.array, zip(*smoothed[::-1], strict=True))
    return means, covariances, log_likelihood


def with_noise(g, noise, order=12):
    """For `smooth`, from g(row, x)."""

    def step(r, mean, P):
        value, covariance, cross = moments(lambda x: g(r, x), mean, P, order)
        return value, covariance + noise, cross

    return step


def discretise(J, Q, gap):
    """The transition, the response to a constant forcing and the noise of dx = J x dt + dW (Van Loan)."""
    n = len(J)
    blocks = scipy.linalg.expm(np.block([[-J, Q], [np.zeros((n, n)), J.T]]) * gap)
    response = scipy.linalg.expm(np.block([[J, np.eye(n)], [np.zeros((n, 2 * n))]]) * gap)[:n, n:]
    return blocks[n:, n:].T, response, blocks[n:, n:].T @ blocks[:n, n:]
