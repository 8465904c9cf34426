"""Reading a scenario file. Whatever is wrong with one is found here, before anything is started."""

import random
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from ...node.config.files import read_toml
from ...node.config.schema import Table, validated
from ...node.config.settings import NodeSettings
from ...protocol import ConfigurationError, Parameters, UsageError
from ...protocol.behaviours import check_behaviour
from ...protocol.vectors import Vector, check_input, unpack
from ..run import capacity
from .mishaps import Seconds, node_index, read_mishaps
from .story import Failures, Scenario, random_inputs

SHIPPED = Path(__file__).parents[1] / "scenarios"

# Every input and decision is held until the end, to be checked.
_MOST_COORDINATES = 5_000_000
_MOST_INSTANCES = 100_000
# The back end decides where a node listens and stores, and the checks need every instance kept.
_RESERVED_PREFIXES = ("peer_", "api_", "data_dir", "retention_")

# Only the names are checked by this. Parameters checks the values.
_CLUSTER_FIELDS: dict[str, Any] = {
    field.name: (Any, ... if field.name in ("nodes", "faults", "dim") else None)
    for field in fields(Parameters)
} | {"blocks": (list[int] | None, None)}
_Cluster = create_model("_Cluster", __base__=Table, **_CLUSTER_FIELDS)


class _Load(Table):
    instances: Annotated[int, Field(ge=1, le=_MOST_INSTANCES)] = 20
    every_seconds: Seconds = 0.1
    seed: int = 0


class _Check(Table):
    timeout_seconds: Annotated[Seconds, Field(gt=0)] | None = None
    failures: Failures = "none"


class _File(Table):
    description: str = ""
    cluster: dict[str, Any]
    settings: dict[str, Any] = Field(default_factory=dict)
    liars: dict[str, str] = Field(default_factory=dict)
    load: dict[str, Any] = Field(default_factory=dict)
    mishap: list[dict[str, Any]] = Field(default_factory=list)
    check: dict[str, Any] = Field(default_factory=dict)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read_scenario(path: Path) -> Scenario:
    """`path` may also be the bare name of a shipped scenario."""
    if not path.is_file() and str(path) in shipped_names():
        path = SHIPPED / f"{path}.toml"
    elif not path.exists():
        raise ConfigurationError(f"there is no file {path}, and bvc ships only {', '.join(shipped_names())}")
    table = read_toml(path)
    if isinstance(table.get("mishap"), dict):
        raise ConfigurationError(f"{path}: write [[mishap]], with double brackets, above each mishap")
    file = validated(_File, table, str(path))
    try:
        return _scenario(path.stem, file)
    except UsageError as error:
        raise ConfigurationError(f"{path}: {error}") from None


def _scenario(name: str, file: _File) -> Scenario:
    parameters = Parameters(**validated(_Cluster, file.cluster, "[cluster]").model_dump(exclude_unset=True))
    load, check = validated(_Load, file.load, "[load]"), validated(_Check, file.check, "[check]")
    if check.failures != "none" and not parameters.synchronous:
        raise ConfigurationError(
            f"[check]: failures is for exact and simple-sync, not {parameters.algorithm}"
        )
    return Scenario(
        name=name,
        description=" ".join(file.description.split()),
        parameters=parameters,
        settings=_settings(file.settings),
        liars=_liars(file.liars, parameters.nodes),
        instances=_instances(load, parameters),
        every_seconds=load.every_seconds,
        mishaps=read_mishaps(file.mishap, parameters.nodes),
        timeout_seconds=check.timeout_seconds or capacity.patience_seconds(parameters),
        failures=check.failures,
    )


def _settings(table: Mapping[str, object]) -> Mapping[str, object]:
    validated(NodeSettings, table, "[settings]")
    if "byzantine" in table:
        raise ConfigurationError("[settings] are for every node: name those that lie in [liars]")
    if reserved := [name for name in table if name.startswith(_RESERVED_PREFIXES)]:
        raise ConfigurationError(f"[settings]: a scenario cannot set {reserved[0]}")
    return table


def _liars(table: Mapping[str, str], nodes: int) -> dict[int, str]:
    liars: dict[int, str] = {}
    for node, behaviour in table.items():
        if (index := node_index(node, nodes)) in liars:
            raise ConfigurationError(f"[liars] names node{index} twice")
        check_behaviour(behaviour)
        liars[index] = behaviour
    if len(liars) == nodes:
        raise ConfigurationError("[liars] leaves no honest node")
    return liars


def _instances(load: _Load, parameters: Parameters) -> dict[str, tuple[Vector, ...]]:
    most = _MOST_COORDINATES // (parameters.nodes * parameters.dim)
    if load.instances > most:
        raise ConfigurationError(f"[load]: a cluster of this size takes at most {most:,} instances")
    generator, digits = random.Random(load.seed), len(str(load.instances - 1))
    return {
        f"i{number:0{digits}}": tuple(
            unpack(check_input(parameters, x)) for x in random_inputs(parameters, generator)
        )
        for number in range(load.instances)
    }
