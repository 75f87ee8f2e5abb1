"""What subjects and their random coefficients add to a mixture's graphs."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.engines.whitening import random_sections
from pymc_alloc.families.base import Family, Tensors
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases


def by_subject(data: Cases, terms: Any) -> Any:
    """Sum a tensor over each subject's rows, if there are subjects."""
    if data.subjects is None:
        return terms
    return pt.inc_subtensor(pt.zeros((data.size, *tuple(terms.shape)[1:]))[data.case_of], terms)


def _loadings(section: Section, data: Cases, cov: Any, conditions: Any) -> Any:
    """Return, by row, how each of a subject's standard normals moves the response, in sds."""
    coding = data.take(section.positions).coding
    random = np.array(coding.random if coding else ())
    return pt.dot(conditions[:, random], pt.linalg.cholesky(cov[random][:, random]))


def random_terms(family: Family, data: Cases, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
    """Return what random coefficients add to the log density, by subject and component.

    `rows` are less any offset, and the conditions in `hyper` have an axis for the components.
    """
    total = 0.0
    for section in random_sections(family, data):
        (position,), own = section.positions, section.own(hyper)
        known, cells = ~data.missing[:, position], rows if rows.ndim == 1 else rows[:, position]
        heights, sd = section.family.row_moments(own, section.own(theta))
        residuals = (pt.switch(known, cells, 0.0)[:, None] - heights) / sd
        loadings = _loadings(section, data, own["random_cov"][0], own["conditions"][:, 0])
        loadings *= known[:, None]
        products = by_subject(data, loadings[:, :, None] * loadings[:, None])
        root = pt.linalg.cholesky(pt.eye(loadings.shape[1]) + products)
        sums = by_subject(data, loadings[:, :, None] * residuals[:, None])
        explained = (pt.linalg.solve_triangular(root, sums, lower=True, b_ndim=2) ** 2).sum(axis=1)
        diagonal = (root * pt.eye(loadings.shape[1])).sum(axis=-1)
        total += explained / 2 - pt.log(diagonal).sum(axis=1, keepdims=True)
    return total


def with_random_parts(
    family: Family, data: Cases, draws: Any, hyper: Tensors, theta: Tensors
) -> Any:
    """Add a draw of each subject's own parts to drawn rows; `hyper` and `theta` go by row."""
    for section in random_sections(family, data):
        own = section.own(hyper)
        loadings = _loadings(section, data, own["random_cov"][0], own["conditions"])
        normals = pm.Normal.dist(size=(data.size, loadings.shape[1]))[data.case_of]
        parts = section.own(theta)["sd"] * (loadings * normals).sum(axis=1)
        column = np.arange(data.values.shape[1]) == section.positions[0]
        draws = draws + (parts if draws.ndim == 1 else parts[:, None] * column)
    return draws
