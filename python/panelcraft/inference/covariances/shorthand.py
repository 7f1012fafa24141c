"""The one place where `cov=` and the keywords beside it become a covariance method."""

from panelcraft.data.keys import Keys
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, check_count, check_flag
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.covariances.clustered import Cluster
from panelcraft.inference.covariances.hac import DriscollKraay, NeweyWest
from panelcraft.inference.covariances.robust import HC

_PLAIN = {method.kind: method for method in (IID(), HC(0), HC(1), HC(2), HC(3))}
_CORRECTIONS = {"cluster": None, "cr2": "cr2", "cr3": "cr3"}
_WITH_LAGS = {"driscoll_kraay": DriscollKraay, "newey_west": NeweyWest}
KINDS = (*_PLAIN, *_CORRECTIONS, *_WITH_LAGS)


def covariance_method(
    cov: str | CovarianceMethod | None,
    cluster: Names | None,
    lags: int | None,
    clip: bool,
    keys: Keys | None,
    default: str = "iid",
) -> CovarianceMethod:
    """Checked before any work is done."""
    if isinstance(cov, CovarianceMethod):
        if cluster is not None or lags is not None:
            raise InputError("a covariance object has its own options; leave out cluster= and lags=")
        return cov
    if cov is None:
        cov = default if cluster is None else "cluster"
    check_choice("cov", cov, KINDS)
    check_flag("clip", clip)
    if cluster is not None and cov not in _CORRECTIONS:
        raise InputError(f"cov={cov!r} does not use clusters; leave out cov= or cluster=")
    if lags is not None and cov not in _WITH_LAGS:
        raise InputError(f"cov={cov!r} does not use lags; they are for 'driscoll_kraay' and 'newey_west'")
    if cluster is None and cov in _CORRECTIONS:
        if keys is None:
            raise InputError(f"cov={cov!r} needs cluster=, or a Panel whose entities are the clusters")
        cluster = keys.entity.name
    if isinstance(cluster, list):
        cluster = tuple(cluster)
    return method_named(cov, cluster, None if lags is None else check_count("lags", lags, 0), clip)


def method_named(kind: str, cluster: Names | None, lags: int | None, clip: bool | None) -> CovarianceMethod:
    if kind in _CORRECTIONS:
        return Cluster(cluster, _CORRECTIONS[kind], clip)
    if kind in _WITH_LAGS:
        return _WITH_LAGS[kind](lags)
    return _PLAIN[kind]
