"""The build shortens attributes by name alone. So no object but the library's own may be asked for such a name."""

import json
import os

import pytest
from mypy import build, main
from mypy.nodes import MemberExpr, MypyFile
from mypy.types import CallableType, Instance, NoneType, UnionType, get_proper_type

from tcpboard import bundle, paths
from tcpboard.compiler import PROFILES, Variant


def is_own(kind):
    match kind := get_proper_type(kind):
        case UnionType():
            return all(map(is_own, kind.items))
        case CallableType():
            return kind.is_type_obj() and is_own(kind.ret_type)
        case Instance():
            return kind.type.fullname.startswith("tcp.")
    return isinstance(kind, NoneType)


@pytest.fixture(scope="module")
def strangers():
    """Return each attribute that is used on what may not be the library's object, with its line."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(paths.ROOT)
        sources, options = main.process_options(["--config-file", "mypy-device.ini", "lib/tcp"])
        options.export_types = options.preserve_asts = True
        options.incremental, options.cache_dir = False, os.devnull
        types = build.build(sources, options).types
    members = [each for each in types if isinstance(each, MemberExpr)]
    members = [each for each in members if not isinstance(getattr(each.expr, "node", None), MypyFile)]
    return {each.name: each.line for each in members if not is_own(types.get(each.expr))}


def test_only_the_librarys_objects_are_asked_for_a_shortened_name(strangers):
    assert {"append", "errno"} <= strangers.keys()
    for variant in (Variant(profile, "armv6m") for profile in PROFILES):
        bundle.build(variant)
        shortened = json.loads((bundle.folder(variant) / "names.json").read_text())["attributes"]
        assert "snd_nxt" in shortened
        assert {name: line for name, line in strangers.items() if name in shortened} == {}
