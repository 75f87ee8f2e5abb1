"""Runs the benchmarks, and prints and saves a table for each."""

import argparse
import logging
import platform
import warnings
from pathlib import Path

import numba
import pymc as pm

from benchmarks import (
    agreement,
    analysis,
    auto,
    distributions,
    efficiency,
    groups,
    mixing,
    quality,
    regression,
    scale,
    series,
    structured,
    tables,
    wide,
    workflow,
)

PARTS = {
    "quality": quality.measurements,
    "quality_grid": quality.simulated_grid,
    "quality_shapes": quality.shapes,
    "auto": auto.published,
    "auto_simulated": auto.simulated,
    "wide": wide.published,
    "wide_simulated": wide.simulated,
    "wide_growth": wide.growth,
    "count": groups.counted,
    "describing": groups.costs,
    "tables": tables.whole_tables,
    "holes": tables.holes_in_iris,
    "conditions": regression.published,
    "errors": regression.two_humped_errors,
    "subjects": structured.published,
    "subjects_large": structured.large,
    "relate": structured.coverage,
    "series": series.published,
    "series_large": series.large,
    "series_panels": series.panels,
    "series_sweep": series.sweep,
    "efficiency": efficiency.measure,
    "distributions": distributions.published,
    "distributions_galaxy": distributions.beside_collapsed,
    "distributions_nuts": distributions.beside_nuts,
    "distributions_large": distributions.large,
    "distributions_start_up": distributions.start_up,
    "mixing": mixing.overlapping,
    "million": mixing.million_rows,
    "hard_tables": agreement.hard_tables,
    "auto_tables": agreement.auto_tables,
    "rugged_tables": agreement.rugged_tables,
    "largest_tables": agreement.largest_tables,
    "mclust": mixing.against_mclust,
    "workflow": workflow.measure,
    "start_up": workflow.start_up,
    "large": scale.large_data,
    "sweep_cost": scale.sweep_cost,
    "sweep_by_family": scale.sweep_by_family,
    "cores": scale.cores,
    "workers": scale.workers,
    "analysis": analysis.measure,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    logging.getLogger("pymc").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", UserWarning)  # The tables report mixing themselves.

    print(f"Python {platform.python_version()}, PyMC {pm.__version__}, Numba {numba.__version__}")
    for name in options.only:
        table = PARTS[name](range(1, options.seeds + 1))
        table.to_csv(options.output / f"{name}.csv")
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)
        if name == "efficiency":
            efficiency.plot(table).savefig(options.output / "efficiency.png", dpi=90)
