"""The linear mixed model by its textbook formulas, with whole covariance matrices."""

import numpy as np


def same(labels):
    """The covariance of an effect of variance 1 that these labels share."""
    return 1.0 * np.equal.outer(*[np.asarray(labels)] * 2)


def blup(y, x, covariance, seen):
    """Predict the rows that are not `seen` from those that are: the weights, the predictions, and g1 + g2."""
    precision, link = np.linalg.inv(covariance[seen][:, seen]), covariance[~seen][:, seen]
    gls = np.linalg.solve(x[seen].T @ precision @ x[seen], x[seen].T @ precision)
    weights = link @ precision + (x[~seen] - link @ precision @ x[seen]) @ gls
    errors = np.diag(covariance)[~seen] + np.sum((weights @ covariance[seen][:, seen] - 2 * link) * weights, axis=1)
    return weights, weights @ y, errors


def second_order(y, x, known, patterns, variances, seen, restricted=True):
    """Predictions, Datta and Lahiri's MSE, and the variances' covariance, where `known + sum variance * pattern`."""

    def at(values):
        return known + np.tensordot(values, patterns, 1)

    v = at(variances)[seen][:, seen]
    precision = np.linalg.inv(v)
    fixed = precision @ x[seen] @ np.linalg.solve(x[seen].T @ precision @ x[seen], x[seen].T @ precision)
    own = [pattern[seen][:, seen] for pattern in patterns]
    turned = [(precision - restricted * fixed) @ pattern for pattern in own]
    covariance = np.linalg.inv([[np.sum(a * b.T) / 2 for a in turned] for b in turned])
    bias = 0 * variances if restricted else -covariance @ [np.sum(fixed * pattern) / 2 for pattern in own]
    _, prediction, errors = blup(y, x, at(variances), seen)
    moved = [blup(y, x, at(variances + 1e-20j * step), seen) for step in np.eye(len(variances))]
    of_weights, of_errors = (np.array([found[i].imag * 1e20 for found in moved]) for i in (0, 2))
    g3 = np.einsum("ij,irn,jrn->r", covariance, of_weights @ v, of_weights)
    return prediction, errors + 2 * g3 - bias @ of_errors, covariance
