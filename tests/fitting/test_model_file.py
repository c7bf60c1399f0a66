from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter import (
    GH,
    GIG,
    Brownian,
    FileFormatError,
    Gamma,
    Langevin,
    LinearSDE,
    NormalVarianceMean,
    ParameterError,
    TemperedStable,
)
from streamfilter.model_file import load_model, model_text, save_model

VERSION_1 = Path(__file__).parent / "fixtures" / "model_v1.toml"
MODEL = Langevin(-0.5, GH(-0.8, 1.0, 0.01, 0.125, 2.5e-5), 0.316)


def test_version_1_still_opens():
    assert load_model(VERSION_1) == MODEL


@pytest.mark.parametrize(
    "driver",
    [
        GH(-1 / 3, 1e-30, 1e30, -0.1, 1e16),
        GH.student_t(3),
        GH.variance_gamma(2, 0.7),
        Brownian(0.1, 2 / 3),
        NormalVarianceMean(Gamma(1.5, 2.5), 0.1, 0.2),
        NormalVarianceMean(TemperedStable(0.3, 1.5, 0.0)),
    ],
)
def test_every_driver_comes_back_exactly(tmp_path, driver):
    model = Langevin(-1 / 7, driver, 1e-9 / 3)
    save_model(model, str(tmp_path / "model.toml"))
    assert load_model(tmp_path / "model.toml") == model


def test_a_mixture_over_a_gig_clock_is_saved_as_gh(tmp_path):
    save_model(Langevin(0, NormalVarianceMean(GIG(1, 2, 3), 4, 5), 6), tmp_path / "model.toml")
    assert load_model(tmp_path / "model.toml") == Langevin(0, GH(1, 2, 3, 4, 5), 6)


def test_a_handwritten_file_may_leave_out_defaults_and_come_from_notepad(tmp_path):
    text = "version = 1\ntheta = -1\nsigma_eps = 2\n[driver]\nlam = 1\ndelta = 0\ngamma = 3\n"
    (tmp_path / "model.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert load_model(tmp_path / "model.toml") == Langevin(-1, GH(1, 0, 3), 2)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(comment=st.text(st.characters() | st.sampled_from("\n\r\x00\x7f\udc80")))
def test_no_comment_changes_the_model(tmp_path_factory, comment):
    path = tmp_path_factory.getbasetemp() / "commented.toml"
    path.write_bytes(model_text(MODEL, [comment, "x\ntheta = 0"]).encode())
    assert load_model(path) == MODEL


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nnew_key = 1", "version 2, .* upgrade streamfilter"),
        ("version = 1", "", "'version' is missing"),
        ("version = 1", "version = true", "version must be a whole number"),
        ("theta = -0.5", "thetta = -0.5", "unknown key 'thetta' at the top; .* theta, sigma_eps"),
        ("theta = -0.5", "", "'theta' is missing at the top"),
        ("theta = -0.5", "theta = 0.5", "theta must be a number from .* to 0, not 0.5"),
        ("theta = -0.5", "theta = ", "not a TOML file .*line 3"),
        ("sigma_eps = 0.316", "sigma_eps = nan", "sigma_eps must be a number"),
        ("lam = -0.8", 'lam = "-0.8"', "lam must be a number"),
        ("lam = -0.8", "lambda = -0.8", r"unknown key 'lambda' in \[driver\]"),
        ("delta = 1.0", "delta = 0", "delta must be above 0 unless lam > 0"),
        ('"gh"', '"cauchy"', "kind .* one of gh, gamma, tempered_stable, brownian"),
        ('"gh"', "[]", "kind .* one of"),
        ('"gh"', '"brownian"', "unknown key 'lam'"),
        ("[driver]", "[[driver]]", "driver must be a table"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, old, new, message):
    path = tmp_path / "model.toml"
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(FileFormatError, match=rf"model\.toml: .*{message}"):
        load_model(path)


@pytest.mark.parametrize(
    "data",
    [b"time,price\n1,2\n", b"\x1f\x8b\x08\xff", b"#" * 2_000_000, b"a = " + b"[" * 5000],
    ids=["csv", "gzip", "huge", "deep"],
)
def test_another_kind_of_file_is_refused(tmp_path, data):
    (tmp_path / "other").write_bytes(data)
    with pytest.raises(FileFormatError, match="`streamfilter fit` writes model files"):
        load_model(tmp_path / "other")


def test_a_model_that_cannot_be_saved_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.toml"
    save_model(MODEL, path)
    with pytest.raises(ParameterError, match="holds a Langevin model"):
        save_model(LinearSDE.random_walk(driver=Brownian(), sigma_eps=1), path)
    assert load_model(path) == MODEL
