import pytest

from tests.games import ROOT
from torch_gmlm import InputError
from torch_gmlm.chess import PositionFilter
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import config_as_toml, load_config


@pytest.mark.parametrize("name", ["sample", "lichess", "paper"])
def test_the_shipped_configs_survive_a_round_trip(name, tmp_path):
    config = load_config(ROOT / f"configs/{name}.toml")
    (tmp_path / "again.toml").write_text(config_as_toml(config))
    assert load_config(tmp_path / "again.toml") == config
    assert config.data.evaluation_filter == PositionFilter()


def test_the_defaults_have_no_second_stage():
    assert load_config(None) == Config()
    assert not Config().refine.epochs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[train]\nstep = 5", r"mine.toml: unknown key train.step; did you mean train.steps\?"),
        ("steps = 5", r"did you mean train.steps\?"),
        ("[train]\nzzz = 5", r"\[train\] allows steps, batch_size"),
        ("train = 5", "train is a section"),
        (
            "[train]\nsteps = 0",
            "mine.toml: train.steps is 0, but it must be greater than or equal to 1",
        ),
        ("[train]\nsteps = true", "train.steps is true, but it must be a valid integer"),
        ("[train]\nlearning_rate = nan", "train.learning_rate is NaN"),
        ('[train]\nschedule = "linear"', "it must be 'constant' or 'cosine'"),
        ('[data.train_filter]\nturn = "w"', "data.train_filter.turn .* 'white', 'black' or 'both'"),
        ('[data]\ntrain = "C:\\temp\\new.pgn"', "data.train .* single quotes"),
        ('[data]\ntrain = "C:\\Users\\me.pgn"', "not valid TOML.*line 2.*single quotes"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_is_allowed(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "mine.toml")


def test_overrides():
    config = load_config(None, ["run.dir=2024", "data.train=my games.pgn", "train.learning_rate=1"])
    assert (config.run.dir, config.data.train) == ("2024", ["my games.pgn"])
    assert config.train.learning_rate == 1
    with pytest.raises(InputError, match="--set seed=x: seed is"):
        load_config(None, ["seed=x"])
    with pytest.raises(InputError, match="expected key=value"):
        load_config(None, ["seed"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes("[run]\r\ndir = 'C:\\données'".encode(encoding))
    assert load_config(tmp_path / "c.toml").run.dir == "C:\\données"
