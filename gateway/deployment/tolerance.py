"""Whether the rollout's other deployments have already failed too often for one more to start."""

from sqlalchemy import bindparam, func, select
from sqlmodel import Session, col

from gateway.deployment.options import StoredOptions
from gateway.deployment.states import FAILURES
from gateway.store.tables.rollouts import DeploymentRow

_GONE_WRONG = col(DeploymentRow.state).in_(FAILURES) | col(DeploymentRow.rolling_back)
_FAILING = select(func.count().filter(_GONE_WRONG & ~col(DeploymentRow.expired)), func.count()).where(
    col(DeploymentRow.rollout_id) == bindparam("rollout")
)


def too_many_failing(session: Session, rollout_id: int, orders: StoredOptions) -> bool:
    """A rollback takes a while. No other unit gets the program meanwhile, if that one will halt it."""
    count, units = session.connection().execute(_FAILING, {"rollout": rollout_id}).one()
    return orders.on_failure != "continue" and count > orders.tolerated(units)
