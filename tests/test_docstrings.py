"""Every public function has an example, and every example prints what it shows."""

import doctest
import inspect

import pytest

import cpzoo as cz

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (cz, cz.data, cz.datasets, cz.distributions, cz.models, cz.samplers)
    for name in package.__all__
    if callable(getattr(package, name))
}


def has_examples(name):
    return "\nExamples\n--------\n>>> " in inspect.cleandoc(PUBLIC[name].__doc__ or "")


def needs_examples(name):
    """Users construct the distributions and the steps. Other classes are returned or raised."""
    is_constructed = name.startswith(("cpzoo.distributions.", "cpzoo.samplers."))
    return is_constructed or not inspect.isclass(PUBLIC[name])


def test_every_public_function_has_examples():
    assert [name for name in PUBLIC if needs_examples(name) and not has_examples(name)] == []


@pytest.mark.thorough
@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    """Each starts with no names, so it needs its own imports. conftest.py closes its figures."""
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert not outcome.failed, "".join(report)
    assert any(example.want for example in examples.examples), "The examples show no result."
