"""The Kustomize directory: writing it, and reading back what it was last written for."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ...node import Cluster
from ...node.config.files import replace_file
from ...protocol import ConfigurationError, UsageError
from . import manifests
from .installation import INSTANCE_LABEL, Installation, Place
from .pod import SETTINGS_INFIX, Manifest, settings_name
from .succession import cluster_in

FOLDER = "kubernetes"

_KUSTOMIZATION = "kustomization.yaml"
_SHARED = "cluster.yaml"
_SECRET = ".secret.yaml"
_MARK = "# Written by bvc kubernetes, which replaces it."
_HEADING = f"{_MARK} Put your own changes in override/{_KUSTOMIZATION}.\n"
_OVERRIDE = """\
# Your own changes, such as a storage class or resources. bvc kubernetes never replaces this file.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches: []
"""
# Kubernetes reads more words as numbers and truths than PyYAML quotes, such as 1e3 and y.
_PLAIN = re.compile(r"(?![yn]$)[a-z/][\w./-]*", re.ASCII | re.IGNORECASE)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = "|" if "\n" in text else None if _PLAIN.fullmatch(text) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def write_directory(installation: Installation, *, all_pods_current: bool = False) -> Path:
    """Until then, earlier settings stay, so that a tool that prunes takes none from a running pod."""
    folder = installation.layout.directory / FOLDER
    texts = _texts(installation, {} if all_pods_current else _written_settings(installation, folder))
    for path in (folder / name for name in (*texts, "kustomization.yml", "Kustomization")):
        if path.exists() and not _is_ours(path):
            raise ConfigurationError(f"{path} was not written by bvc kubernetes, and is left alone: move it")
    for name, text in texts.items():
        path, private = folder / name, name.endswith(_SECRET)
        path.parent.mkdir(exist_ok=True)
        if private and path.exists():
            path.chmod(0o600)
        replace_file(path, text, mode=0o600 if private else 0o644)
    if not (override := folder / "override" / _KUSTOMIZATION).exists():
        override.parent.mkdir(exist_ok=True)
        replace_file(override, _OVERRIDE)
    for path in (*folder.glob("bvc-*.yaml"), *folder.glob("rejoin/bvc-*.yaml"), folder / "namespace.yaml"):
        if path.relative_to(folder).as_posix() not in texts and _is_ours(path):
            path.unlink()
    return folder


def last_written(directory: Path) -> Place | None:
    if not _is_ours(path := directory / FOLDER / _KUSTOMIZATION):
        return None
    try:
        table = yaml.safe_load(path.read_bytes())
        return Place(table["metadata"]["name"], table["namespace"])
    except (yaml.YAMLError, LookupError, TypeError, UsageError, RecursionError):
        raise ConfigurationError(
            f"{path} no longer says where the nodes run: delete it, and write it again with their --namespace"
        ) from None


def last_cluster(directory: Path) -> Cluster | None:
    with suppress(OSError, yaml.YAMLError, StopIteration, RecursionError):
        return cluster_in(next(yaml.safe_load_all((directory / FOLDER / _SHARED).read_bytes())))
    return None


def _written_settings(installation: Installation, folder: Path) -> dict[str, list[Manifest]]:
    found = {}
    for node in installation.layout.nodes:
        for path in filter(_is_ours, folder.glob(f"{installation.name(node)}{SETTINGS_INFIX}*.yaml")):
            with suppress(yaml.YAMLError, LookupError, TypeError, RecursionError):
                objects = list(yaml.safe_load_all(path.read_bytes()))
                if objects[0]["metadata"]["labels"][INSTANCE_LABEL] == installation.place.instance:
                    found[path.name] = objects
    return found


def _texts(installation: Installation, settings: dict[str, list[Manifest]]) -> dict[str, str]:
    """In the order of writing: no key is on the disk before git is told to ignore it."""
    applied = {"namespace.yaml": [manifests.namespace(installation)]} if installation.owns_namespace else {}
    applied[_SHARED] = manifests.shared_objects(installation)
    jobs: dict[str, list[Manifest]] = {}
    for node in installation.layout.nodes:
        name = installation.name(node)
        applied[name + _SECRET] = [manifests.secret(installation, node)]
        stem = settings_name(installation, node)
        settings[f"{stem}.yaml"] = [manifests.settings(installation, node)]
        if node.settings.api_tls_certificate:
            settings[stem + _SECRET] = [manifests.tls_secret(installation, node)]
        applied[f"{name}.yaml"] = manifests.node_objects(installation, node)
        jobs[f"rejoin/{name}.yaml"] = [manifests.rejoin_job(installation, node)]
    applied |= sorted(settings.items())
    kustomization = {
        "apiVersion": "kustomize.config.k8s.io/v1beta1",
        "kind": "Kustomization",
        "metadata": {"name": installation.place.instance},
        "namespace": installation.place.namespace,
        "resources": list(applied),
        "components": ["override"],
    }
    # The second star covers the draft that an interrupted write leaves.
    return {".gitignore": f"{_MARK}\n*{_SECRET}*\n"} | {
        name: _HEADING + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1 << 20)
        for name, documents in (applied | jobs | {_KUSTOMIZATION: [kustomization]}).items()
    }


def _is_ours(path: Path) -> bool:
    return path.is_file() and _MARK.encode() in path.read_bytes()
