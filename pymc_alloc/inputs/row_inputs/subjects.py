"""Reads the ids that say which rows share one label."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases, Subjects
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.reader.table import Table
from pymc_alloc.notices import warn


def _number_ids(own: Table, argument: str) -> tuple[Ints, pd.Index]:
    """Return each row's number, and the ids in order; several columns make one id together."""
    if len(own.columns) > 1:
        codes, ids = pd.MultiIndex.from_arrays(own.columns).factorize(sort=True)
        return codes, ids.set_names(own.names or [None] * len(own.columns))
    try:
        codes, ids = pd.Index(own.columns[0], tupleize_cols=False).factorize(sort=True)
    except TypeError as error:
        raise TypeError(
            f"{argument} must hold ids of one kind, such as numbers or text."
        ) from error
    return codes, ids.infer_objects().rename(own.names[0] if own.names else argument[:-1])


def read_ids(own: Table, argument: str, fitted: Subjects | None) -> tuple[Ints, Subjects]:
    """Number the rows by their ids. A fitted id is known by its value, or else by its text."""
    codes, ids = _number_ids(own, argument)
    earlier = np.full(len(ids), -1)
    if fitted is not None and fitted.ids.nlevels == ids.nlevels:
        earlier = fitted.ids.get_indexer(ids)
        if (texts := fitted.ids.map(str)).is_unique:
            earlier = np.where(earlier < 0, texts.get_indexer(ids.map(str)), earlier)
    return codes, Subjects(ids, earlier)


def read_subjects(own: Table, cases: Cases, family: Family) -> Cases:
    """Add each row's subject."""
    codes, subjects = read_ids(own, "subjects", cases.subjects)
    return replace(cases.with_inputs(subjects=codes), subjects=subjects)


def check_subjects(data: Cases) -> None:
    """Raise if other inputs do not suit rows that go by subject."""
    if data.subjects is None:
        return
    if data.frequencies is not None:
        raise ValueError(
            "frequencies= cannot go with subjects=, since a count could mean more rows or more "
            "subjects. Repeat the rows, with an id for each subject."
        )
    if (design := data.inputs.get(PREDICTORS)) is None:
        return
    varies = design != design[data.first_rows][data.case_of]
    if varies.any():
        column = int(varies.any(axis=0).argmax())
        ids = data.subjects.ids[np.unique(data.case_of[varies[:, column]])]
        raise ValueError(
            f"The membership covariate {data.predictor_names[column]!r} varies within "
            f"{len(ids)} subjects, such as {ids[:5].tolist()}. A subject has one label, so give "
            "it one value: its first or its mean, say."
        )


def with_fitted_predictors(new: Cases, fitted: Cases) -> Cases:
    """Give new rows that lack a `Logit`'s covariates their subjects', if all those were fitted."""
    if PREDICTORS in new.inputs or not new.subjects or (new.subjects.earlier < 0).any():
        return new
    rows = fitted.first_rows[new.subjects.earlier[new.case_of]]
    return new.with_inputs(**{PREDICTORS: fitted.inputs[PREDICTORS][rows]})


def check_continued(new: Cases, fitted: Cases) -> None:
    """Raise or warn if new rows cannot go on from their subjects' fitted ones."""
    if not new.subjects or not (known := np.flatnonzero(new.subjects.earlier >= 0)).size:
        return
    own, history = new.cases(known), fitted.cases(new.subjects.earlier[known])
    if own.predictors is not None:
        check_subjects(continued(own, history, np.arange(known.size)))
    tables = (np.column_stack([d.case_of, d.followed(d.values)]) for d in (own, history))
    now, before = (table[np.lexsort(table.T)] for table in tables)
    if np.array_equal(now, before, equal_nan=True):
        warn(
            "These are the very rows that their subjects were fitted on. As new rows they count "
            "a second time; for the fitted ones, leave out new=."
        )


def continued(new: Cases, history: Cases, known: Ints) -> Cases:
    """Return new rows and then earlier ones, whose subjects are those at `known` among the new."""
    history = history.with_inputs(subjects=known[history.case_of])
    has_bounds = new.bounds is not None or history.bounds is not None
    return replace(
        new,
        values=np.vstack([new.values, history.values]),
        index=None,
        bounds=np.concatenate([new.ends, history.ends], axis=1) if has_bounds else None,
        inputs={key: np.concatenate([own, history.inputs[key]]) for key, own in new.inputs.items()},
        by_draw={
            key: np.concatenate([_as_given(key, new, len(own)), own], axis=1)
            for key, own in history.by_draw.items()
        },
    )


def _as_given(key: str, new: Cases, draws: int) -> np.ndarray:
    """Return the entry of `by_draw` that leaves new rows as they are."""
    own = np.zeros(new.values.shape) if key == "offset" else new.inputs[key]
    return np.broadcast_to(own, (draws, *own.shape))
