"""The shape of the source. Its layers are held by import-linter, in `make lint`."""

import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter

import grimp
from models import ROOT

import gicodegen

MOST_FILES = 16


def test_no_imports_run_in_a_circle():
    """Those inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("gicodegen", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "gicodegen.plots" in imports["gicodegen.result"]
    TopologicalSorter(imports).prepare()  # Its CycleError names the modules.


def test_no_folder_is_crowded():
    sources = [path for path in (ROOT / "gicodegen").rglob("*") if path.suffix in (".py", ".pyx", ".c", ".h")]
    counts = Counter(path.parent for path in sources)
    assert not {folder: count for folder, count in counts.items() if count > MOST_FILES}


def test_the_reference_has_every_public_name_and_argument():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    classes = (gicodegen.Estimator, gicodegen.Result, gicodegen.Fit)
    public = [(name, getattr(gicodegen, name)) for name in gicodegen.__all__]
    for owner in classes:
        names = [*dir(owner), *getattr(owner, "__dataclass_fields__", ())]
        public += [(name, getattr(owner, name, None)) for name in names if not name.startswith("_")]
    for name, value in public:
        assert re.search(rf"[`.]{name}[`(]", page), name
        if inspect.isfunction(value) or value is gicodegen.Model:
            listed = re.search(rf"`{name}\((.*?)\)`", page)[1]
            missing = set(inspect.signature(value).parameters) - {"self", *re.findall(r"\w+", listed)}
            assert not missing or listed == "...", (name, missing)
