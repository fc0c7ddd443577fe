"""The report: its figures, its warnings, its escaping, and that it repeats."""

import math
import re
import shlex
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import particlerisk as pr
from particlerisk.app import report
from particlerisk.app.checks import cross_check
from particlerisk.app.cli import main
from particlerisk.app.model_files import parse_model_file
from particlerisk.app.output import with_interval
from particlerisk.capital.methods import METHODS

CELL = pr.Compound(pr.Poisson(2), pr.LogNormal(2, 1))
TAGS = "html head meta title style body header main nav a section h1 h2 h3 h4 p div b small ul li"
TAGS += " table caption thead tbody tr th td figure img figcaption pre"


class Page(HTMLParser):
    """The texts of a page by tag. It must hold only the template's tags, and link to nothing."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.tag = {}, ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS.split()
        for name, value in attributes:
            assert name not in ("src", "href") or value.startswith(("#", "data:image/png;base64,"))
        self.tag = tag

    def handle_data(self, text):
        if text.strip():
            self.texts.setdefault(self.tag, []).append(text)

    def headlines(self):
        return [float(t.replace(",", "").replace("infinite", "inf")) for t in self.texts["b"][:3]]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_from_losses_to_a_page_with_every_warning(capsys, monkeypatch):
    monkeypatch.setattr(report, "DRAWS", 200)
    monkeypatch.setattr(report, "FEWER_DRAWS", 100)
    rng = np.random.default_rng(1)
    years = np.repeat(np.arange(2000, 2010), np.arange(5, 45, 4))  # A plain trend.
    claims = pd.DataFrame({"year": years, "loss": rng.lognormal(2, 1, len(years))})
    claims.to_csv("claims.csv", index=False)
    line = "report claims.csv --frequency poisson --severity lognormal --level 0.999 --seed 1"
    assert main(line.split()) == 0
    page, logs = Page("report.html"), np.log(claims["loss"])
    model = pr.Compound(pr.Poisson(23), pr.LogNormal(logs.mean(), logs.std(ddof=0)))
    known = [*pr.risk_table(model, 0.999, "panjer")["value"], model.mean()]
    assert page.headlines() == pytest.approx(known, rel=2e-3)
    assert {"Data", "Fit", "Capital", "Parameter uncertainty", "Sensitivity"} < {*page.texts["h2"]}
    said = capsys.readouterr().err.splitlines()
    assert "trend" in said[0] and f"Warnings ({len(said)})" in page.texts["h2"]
    assert any("trend" in item for item in page.texts["li"])
    # The bootstrap's standing caution is beside its interval, and not among the data's warnings.
    with open("report.html", encoding="utf-8") as file:
        assert file.read().count("end too low") == 1 and "end too low" not in "".join(said)
    numerical, parameter = (
        np.diff([float(x.replace(",", "")) for x in re.findall(r"\d[\d.,]*", text)])
        for text in page.texts["small"][:2]
    )
    assert parameter > 100 * numerical
    assert parse_model_file(page.texts["pre"][-1]).mean() == pytest.approx(model.mean(), rel=1e-5)


def test_the_stated_command_repeats_the_page():
    pr.save_model(pr.Compound(pr.Poisson(2), pr.Levy(1)), "my model.toml")
    assert (
        main(["report", "my model.toml", "--level", "0.99", "--workers", "2", "--out", "a.html"])
        == 0
    )
    page = Page("a.html")
    assert page.headlines()[1:] == [math.inf, math.inf]
    assert main([*shlex.split(page.texts["pre"][0])[1:], "--workers", "1"]) == 0
    assert Path("report.html").read_bytes() == Path("a.html").read_bytes()


def test_a_portfolio_with_awkward_names(monkeypatch):
    monkeypatch.setattr(report, "STUDIED_CELLS", 1)
    names = ["<i>R&D</i> {{ 1 }}", r"$\oops$ 火災"]
    book = pr.Portfolio(dict.fromkeys(names, CELL), pr.GaussianCopula(0.5))
    source = pr.save_model(book, "a&b.toml", comment="</pre><i>")
    page = Page(pr.write_report(source, "report.html", levels=0.999, rng=1))
    assert page.texts["h1"] == ["Capital report: a&b.toml"]
    assert all(page.texts["td"].count(name) == 2 for name in names)
    cells = page.texts["td"]
    independent, stated, _, comonotone = cells[cells.index("VaR 99.9%") + 1 :][:4]
    pooled = pr.value_at_risk(pr.Compound(pr.Poisson(4), CELL.severity), 0.999)
    assert float(independent) == pytest.approx(pooled.value, rel=2e-3)
    assert float(comonotone) == pytest.approx(2 * 233.17, rel=2e-3)
    assert float(independent) < float(stated) == page.headlines()[0] < float(comonotone)


def test_a_wrong_method_is_caught(monkeypatch):
    particle = METHODS["particle"]

    @dataclass(frozen=True)
    class Biased(type(particle)):
        def solve(self, model, queries, options):
            other = pr.Compound(model.frequency, pr.LogNormal(2.005, 1))
            return particle.solve(other, queries, options)

    monkeypatch.setitem(METHODS, "particle", Biased())
    with pytest.warns(pr.AccuracyWarning, match="disagree"):
        checked = cross_check(CELL, [0.99], rng=1)
    assert set(checked["method"][checked["agreement"] == "DISAGREES"]) == {"particle"}


@pytest.mark.parametrize(
    ("source", "keywords", "cause"),
    [
        (CELL, {"threshold": 10}, "is for a file of losses"),
        (CELL, {"treshold": 10}, "threshold"),
        (CELL, {"copula": pr.GaussianCopula(0.3)}, "only one"),
        (CELL, {"levels": []}, "levels"),
        (CELL, {"levels": 99.9}, "0.999"),
        (CELL, {"rng": -1}, "rng"),
        (pr.LogNormal(2, 1), {}, "source must be"),
    ],
)
def test_refusals_leave_no_file(source, keywords, cause):
    with pytest.raises(pr.InputError, match=cause):
        pr.write_report(source, "report.html", **keywords)
    assert not list(Path().iterdir())


@given(value=st.floats(1e-300, 1e300), below=st.floats(0, 1), above=st.floats(1e-12, 1e3))
def test_a_printed_interval_holds_the_computed_one(value, below, above):
    low, high = value * (1 - below), value * (1 + above)
    shown = [float(text.replace(",", "")) for text in with_interval(value, low, high)]
    assert shown[1] <= low and high <= shown[2]
    assert shown[0] == pytest.approx(value, rel=5e-3)
