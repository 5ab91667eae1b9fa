"""Results as netCDF files: one group per ArviZ group, and a format version at the root."""

import json
import os

import pymc as pm

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.netcdf import MONITOR, read_file, write_file
from cpzoo.results.posterior import THINNED, Posterior
from cpzoo.results.stored_answer import GROUP, answer_group
from cpzoo.results.summary import Summary

FORMAT = 2


def _complete(idata: Result | Summary, model: pm.Model | None) -> Result:
    """With what can be read from the model now. Draws that cannot be read are still saved."""
    if model is None and "posterior" in groups_of(idata):
        return idata
    posterior = Posterior(idata, model)
    if posterior.family or posterior.model is None or THINNED in groups_of(posterior.idata):
        return posterior.idata
    return with_log_likelihood(posterior.idata, model=posterior.model)


def save(
    idata: Result | Summary, path: str | os.PathLike, *, model: pm.Model | None = None
) -> None:
    """Write a result, or a summary with its draws, to a file that ArviZ can read too.

    A summary comes back from ``cz.summarize(cz.load(path))`` as it was. The file is replaced only
    once the new one is complete. If `pm.sample` made the result from your own model, pass that
    too, so that the file can be plotted and compared without it.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("nile")["flow"]
    >>> cz.save(cz.detect(y, random_seed=1, progressbar=False), "nile.nc")
    >>> cz.summarize(cz.load("nile.nc")).changepoints["first_after"].tolist()
    [1899]
    """
    if not (isinstance(idata, Summary) or groups_of(idata)):
        raise ValueError(
            f"Expected a result or a summary; got {type(idata).__name__}. A monitor has its own "
            ".save."
        )
    groups = groups_of(_complete(idata, model))
    if isinstance(idata, Summary):
        groups["posterior"] = groups["posterior"].assign_attrs(cpzoo_notes=json.dumps(idata.notes))
        posterior = Posterior(idata, model)
        if posterior.family and not posterior.has_paths:
            groups[GROUP] = answer_group(idata, groups["posterior"])
    write_file(path, groups, {"cpzoo_format": FORMAT})


def load(path: str | os.PathLike) -> Result:
    """Read a result written by `save`, wholly into memory.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.poisson(y), draws=500, random_seed=1, progressbar=False)
    >>> cz.save(idata, "coal.nc")
    >>> dict(cz.load("coal.nc").posterior["rate"].sizes)
    {'chain': 4, 'draw': 500, 'regime': 2}
    """
    attrs, groups = read_file(path)
    if MONITOR in attrs:
        raise ValueError(f"{path} holds a monitor; open it with cz.Monitor.load.")
    if (version := attrs.get("cpzoo_format")) is None:
        raise ValueError(f"{path} was not written by cz.save; try az.from_netcdf.")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, and this cpzoo reads up to {FORMAT}. Upgrade it."
        )
    return make_result(groups)
