import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

import botorch_vabo

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_public_name_resolves():
    for name in botorch_vabo.__all__:
        assert getattr(botorch_vabo, name).__name__ == name
    with pytest.raises(AttributeError, match="Nothing"):
        _ = botorch_vabo.Nothing


@pytest.mark.parametrize(
    ("package", "name"),
    [("models", "CautiousGP"), ("acquisition", "ViolationAwareEI"), ("optim", "optimize_vabo")],
)
def test_a_lazy_name_comes_with_a_star_import_of_its_package(package, name):
    exec(f"from botorch_vabo.{package} import *", names := {})
    assert names[name] is getattr(botorch_vabo, name)


def test_the_base_package_loads_no_extra():
    code = "import sys; from botorch_vabo import *; print(*sys.modules)"
    loaded = set(python("-c", code).split())
    assert "botorch" in loaded
    assert not loaded & {"ax", "fmpy", "CoolProp", "matplotlib", "plotly", "pandas", "dask"}


def test_a_study_with_one_objective_runs_without_loading_botorch():
    code = (
        "import sys; from botorch_vabo import Limit, Study\n"
        "study = Study({'a': (0, 1)}, minimize='f', limits=[Limit('g', upper=1, budget=1)],\n"
        "              home={'a': 0.5}, horizon=2)\n"
        "study.run(lambda x: {'f': x['a'], 'g': -x['a']}); study.recommend(); print(*sys.modules)"
    )
    assert {"torch", "botorch", "gpytorch"} & set(python("-c", code).split()) == {"torch"}


def test_a_missing_extra_gives_the_command_that_installs_it():
    code = (
        "import sys; sys.modules['ax'] = None\n"
        "try: import botorch_vabo.ax\n"
        "except ImportError as error: print(error)"
    )
    assert 'pip install ".[ax]"' in python("-c", code)


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "botorch_vabo", source / "botorch_vabo")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    def files(root):
        paths = (root / "botorch_vabo").rglob("*.*")
        return {path.relative_to(root) for path in paths if path.suffix != ".pyc"}

    assert files(site) == files(ROOT)
    code = (
        "import botorch_vabo.cli as cli; print(cli.__file__); raise SystemExit(cli.main(['demo']))"
    )
    output = python("-c", code, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})
    assert output.startswith(str(site))
    assert (tmp_path / "vabo-demo.png").read_bytes().startswith(b"\x89PNG")


def private_names(tree):
    """The private attributes that a module defines, and those that it uses on other objects."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if own and isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.keyword) and node.arg:
            used.add(node.arg)
        elif isinstance(node, ast.arg):
            defined.add(node.arg)
        elif isinstance(node, ast.ImportFrom) and node.module != "botorch_vabo":
            used.update(alias.name for alias in node.names)
    return ({name for name in names if re.match("_[^_]", name)} for names in (defined, used))


def test_no_package_uses_a_private_name_of_another():
    """The import contracts see modules only, and not methods or attributes."""
    defined, used = defaultdict(set), defaultdict(set)
    for path in (ROOT / "botorch_vabo").glob("*/**/*.py"):
        package = path.relative_to(ROOT).parts[1]
        own, others = private_names(ast.parse(path.read_text(encoding="utf-8")))
        defined[package] |= own | {path.stem}
        if path.name not in ("_hooks.py", "_training_data.py"):  # those of Ax and BoTorch
            used[package] |= others
    ours = set().union(*defined.values())
    borrowed = {package: (names & ours) - defined[package] for package, names in used.items()}
    assert borrowed == {package: set() for package in used}


def test_the_docstring_of_a_study_names_all_that_it_offers():
    study = botorch_vabo.Study
    table = [line for line in study.__doc__.splitlines() if line.strip().startswith("|")]
    listed = {*re.findall(r"`(\w+)`", "".join(table)), *inspect.signature(study).parameters}
    assert listed - {"minimize"} == {name for name in dir(study) if not name.startswith("_")}


def test_no_module_gives_a_constant_two_values():
    """The later one would silently win, and neither ruff nor mypy objects."""
    for path in (ROOT / "botorch_vabo").rglob("*.py"):
        statements = ast.parse(path.read_text(encoding="utf-8")).body
        targets = [t for s in statements if isinstance(s, ast.Assign) for t in s.targets]
        nodes = [node for t in targets for node in ast.walk(t) if isinstance(node, ast.Name)]
        names = [node.id for node in nodes if isinstance(node.ctx, ast.Store)]
        assert len(names) == len(set(names)), path


def test_an_internal_package_offers_only_what_is_used_outside_it():
    folders = [ROOT / name for name in ("botorch_vabo", "benchmarks", "tests")]
    words = {
        path: set(re.findall(r"\w+", path.read_text(encoding="utf-8")))
        for folder in folders
        for path in folder.rglob("*.py")
    }
    unused = []
    for init in (ROOT / "botorch_vabo").glob("*/**/__init__.py"):
        outside = set().union(
            *(own for path, own in words.items() if init.parent not in path.parents)
        )
        imports = [n for n in ast.parse(init.read_bytes()).body if isinstance(n, ast.ImportFrom)]
        own = [n for n in imports if n.module.startswith("botorch_vabo.")]
        outside |= {n.id for n in ast.walk(ast.parse(init.read_bytes())) if isinstance(n, ast.Name)}
        unused += [f"{n.module}.{a.name}" for n in own for a in n.names if a.name not in outside]
    assert unused == []


@pytest.mark.filterwarnings(r"ignore::DeprecationWarning:ax\.")
def test_every_phrase_that_a_front_end_translates_is_one_that_the_library_says():
    """Notes are stored as text, so they are translated by phrase. A new wording slips past."""
    from botorch_vabo.ax._messages import _STUDY_CALLS as in_ax
    from botorch_vabo.cli._wording import _COMMAND_FOR as in_commands
    from botorch_vabo.web._wording import _FOR_UPLOADS, _ON_THE_PAGE
    from botorch_vabo.xopt._stops import _STUDY_CALLS as in_xopt

    said = []
    for path in (ROOT / "botorch_vabo").glob("*/**/*.py"):
        if path.relative_to(ROOT).parts[1] not in ("cli", "web", "ax", "xopt"):
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            said += [
                n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings
            ]
    said += [path.read_text("utf-8") for path in (ROOT / "botorch_vabo/web/templates").iterdir()]
    text = "\n".join(map(str, said))
    phrases = [*in_ax, *in_commands, *in_xopt, *_ON_THE_PAGE, *_FOR_UPLOADS]
    missing = [phrase for phrase in phrases if phrase.strip() not in text]
    assert not missing, " | ".join(missing)
