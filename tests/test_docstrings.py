"""Every public function, class and method describes its arguments and its result, and its example runs."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import jaxevans as je

METHODS = {
    je.Shock: ["from_left"],
    je.Profile: ["__call__"],
    je.Evans: ["__call__", "log", "matrix", "along", "polar"],
    je.Lopatinski: ["glancing"],
    je.Eigenfunction: ["__call__"],
    je.Report: ["to_dict", "to_json"],
    je.Semicircle: ["contains", "boundary"],
}
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (je, je.plot, je.models)
    for name in module.__all__
    if callable(getattr(module, name))
} | {f"{kind.__name__}.{name}": getattr(kind, name) for kind, names in METHODS.items() for name in names}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    text = inspect.getdoc(public)
    if not (inspect.isclass(public) and issubclass(public, Exception)):
        is_result = "Attributes:" in text and "Args:" not in text
        if not is_result:
            assert "Returns:" in text
            arguments = set(inspect.signature(public).parameters) - {"self"}
            assert [argument for argument in arguments if f"{argument}: " not in text] == []

    if "je.sweep(" in text:
        pytest.importorskip("xarray")
    example = doctest.DocTestParser().get_doctest(text.partition("Example:")[2], {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert attempted and not failed
