"""Record a release's examples and stored files, for test_release.py.

Run `python -m tests.release.record FOLDER` with a checkout of that release first on the path.
"""

import ast
import doctest
import json
import pickle
import sys
from pathlib import Path

import simacc
from tests.release import stored
from tests.support import unwarned

DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def write_json(path, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def documents(root):
    for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))]:
        yield page.relative_to(root).as_posix(), page.read_text(encoding="utf-8")
    for module in sorted(root.glob("simacc/**/*.py")):
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
            if isinstance(node, DOCUMENTED) and (text := ast.get_docstring(node)):
                yield f"{module.stem}.{getattr(node, 'name', '')}", text


def examples(root):
    """The statements of each page and docstring, without those that show an error."""
    found = {
        name: [
            example.source
            for example in doctest.DocTestParser().get_examples(text)
            if example.exc_msg is None and not example.options.get(doctest.SKIP)
        ]
        for name, text in documents(root)
    }
    return {name: statements for name, statements in found.items() if statements}


def record(folder):
    write_json(folder / "examples.json", examples(Path(simacc.__file__).parents[1]))
    results = {}
    for kind in stored.MODELS:
        study = stored.study(kind, 3, checkpoint=folder / f"{kind}.sqlite")
        results[f"checkpoint {kind}"] = stored.as_columns(study)
    for name, (options, before, after) in stored.online_cases().items():
        online = simacc.OnlineBatchMeans(**options)
        online.update(before)
        (folder / f"online_{name}.pickle").write_bytes(pickle.dumps(online))
        online.update(after)
        results[f"online {name}"] = stored.as_columns(online.ci())
        results[f"online {name} reviews"] = stored.as_columns(online.reviews())
    write_json(folder / "results.json", results)


if __name__ == "__main__":
    with unwarned():
        record(Path(sys.argv[1]))
