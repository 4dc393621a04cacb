"""The settings of a chess run. docs/configuration.md describes each key."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from torch_gmlm.chess.positions.filter import PositionFilter


def _path_text(text: str) -> str:
    if not text.strip():
        raise ValueError("a path cannot be empty")
    if any(character < " " for character in text):
        raise ValueError("a backslash between double quotes is an escape; use single quotes or /")
    return text


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


PathText = Annotated[str, AfterValidator(_path_text)]
Paths = Annotated[list[PathText], BeforeValidator(_as_list)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Weight = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=0.45)]
Terms = Annotated[int, Field(ge=1, le=16)]
Side = Annotated[int, Field(ge=1, le=8)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class RunSettings(Section):
    dir: PathText = "runs/sample"


class DataSettings(Section):
    train: Paths = []
    test: Paths = []
    cache: PathText | None = None
    unit: Literal["auto", "pawns", "centipawns"] = "auto"
    perspective: Literal["auto", "white", "side-to-move", "next-to-move"] = "auto"
    response: Literal["score", "result"] = "score"
    validation_share: Share = 0.1
    test_share: Share = 0.1
    split_seed: Annotated[int, Field(ge=0)] = 0
    mirror: bool = True
    flip_files: bool = False
    balance: Annotated[float, Field(ge=0, le=1)] = 0.0
    rescale: bool = False
    train_filter: PositionFilter = PositionFilter()
    evaluation_filter: PositionFilter = PositionFilter()


class ModelSettings(Section):
    reduced_shape: Annotated[list[Side], Field(min_length=2, max_length=2)] = [2, 2]
    coupled: bool = False
    mix_planes: bool = True
    slope_terms: Terms = 1
    interaction_terms: Terms = 1
    score_scale: Positive = 2.5
    intercept: bool = True
    center_f: bool = True
    start: Literal["flat", "smooth", "paper", "auto"] = "flat"


class TrainSettings(Section):
    steps: Count = 3000
    batch_size: Count = 256
    learning_rate: Positive = 1e-3
    smoothing: Annotated[float, Field(ge=0, lt=1)] = 0.9
    epsilon: Positive = 1.49e-8
    schedule: Literal["constant", "cosine"] = "cosine"
    sweeps: Count = 2
    persistent: bool = False
    smoothness: Weight = 10_000.0
    smoothness_order: Annotated[int, Field(ge=1, le=4)] = 1
    ridge: Weight = 0.0
    checkpoint_every: Count = 500
    validate_every: Count = 500
    workers: Annotated[int, Field(ge=0)] = 0
    device: str = "cpu"
    tensorboard: bool = False


class RefineSettings(Section):
    epochs: Weight = 0.0
    max_steps: Count = 8000
    numbers: Annotated[int, Field(ge=2, le=256)] = 48
    networks: Terms = 3
    width: Annotated[int, Field(ge=1, le=4096)] = 64
    keep_networks: bool = False
    patterns: Side = 4
    pair_terms: Annotated[int, Field(ge=1, le=1024)] = 72
    start: Literal["gibbs", "plain"] = "gibbs"
    batch_size: Count = 256
    learning_rate: Positive = 4e-3
    weight_decay: Weight | Literal["auto"] = 0.55
    patience: Count = 20


class HeadSettings(Section):
    names: list[Literal["linear", "gam", "mlp"]] = ["linear", "gam", "mlp"]
    max_positions: Annotated[int, Field(ge=100)] | Literal["auto"] = 200_000
    max_steps: Count = 12_000


class TableSettings(Section):
    max_positions: Annotated[int, Field(ge=100)] = 500_000
    score_scale: Positive = 2.5
    smoothness: Positive = 1.0


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    run: RunSettings = RunSettings()
    data: DataSettings = DataSettings()
    model: ModelSettings = ModelSettings()
    train: TrainSettings = TrainSettings()
    refine: RefineSettings = RefineSettings()
    heads: HeadSettings = HeadSettings()
    tables: TableSettings = TableSettings()
