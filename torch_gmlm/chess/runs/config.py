"""The settings of a chess run. The reference is generated from the string below each key."""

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
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, use_attribute_docstrings=True
    )


class RunSettings(Section):
    dir: PathText = "runs/sample"
    """the folder that the run is written to"""


class DataSettings(Section):
    train: Paths = []
    """the training games: one path, or a list of files, folders and stores; by default the bundled
    sample"""
    test: Paths = []
    """the test games, named in the same way; by default a share of the training games is held
    out"""
    cache: PathText | None = None
    """the folder in which raw files become stores, which is repeated only if the files or the
    filter change; by default `prepared`, beside `run.dir`"""
    unit: Literal["auto", "pawns", "centipawns"] = "auto"
    """the unit of the scores; `auto` infers it for each game or table"""
    perspective: Literal["auto", "white", "side-to-move", "next-to-move"] = "auto"
    """whom a positive score favours; `auto` infers it for each game or table"""
    response: Literal["score", "result"] = "score"
    """what to learn from: the engine's scores, or the games' results, which need no scores"""
    validation_share: Share = 0.1
    """the share of the games that is held out to tune the heads"""
    test_share: Share = 0.1
    """the share of the games that is held out to test them"""
    split_seed: Annotated[int, Field(ge=0)] = 0
    """the seed that decides which games are held out; `seed` has no effect on that"""
    mirror: bool = True
    """whether training also uses copies of the positions with the colours swapped"""
    flip_files: bool = False
    """whether training also uses copies that are reflected from left to right"""
    balance: Annotated[float, Field(ge=0, le=1)] = 0.0
    """the weight of small stores in the second stage and for the heads: a position of a store that
    is k times smaller than the largest is drawn k to this power times as often. With 1, all stores
    count alike. All raw files make one store"""
    rescale: bool = False
    """whether the second stage learns a factor for each store's scores, which puts them on the
    scale of the largest store that `label` did not make"""
    train_filter: PositionFilter = PositionFilter()
    """the filter keys that choose the positions for training"""
    evaluation_filter: PositionFilter = PositionFilter()
    """the filter keys that choose the positions for evaluation"""


class ModelSettings(Section):
    reduced_shape: Annotated[list[Side], Field(min_length=2, max_length=2)] = [2, 2]
    """the shape that each 8 × 8 plane is reduced to; entry [i, j] of `f` is y to the power i + j"""
    coupled: bool = False
    """whether one model of shape 12 × 8 × 8 replaces the 12 separate models of the planes"""
    mix_planes: bool = True
    """in a coupled model, whether each number of the reduction draws on all the planes, or on
    one"""
    slope_terms: Terms = 1
    """the number of Kronecker products that are summed to make B"""
    interaction_terms: Terms = 1
    """the number of Kronecker products that are summed to make Ω"""
    score_scale: Positive = 2.5
    """what the score is divided by to give the response y"""
    intercept: bool = True
    """whether the model has an intercept and centres the boards, as in `GMLM`"""
    center_f: bool = True
    """whether the model centres `f`, as in `GMLM`"""
    start: Literal["flat", "smooth", "paper", "auto"] = "flat"
    """the starting values: `flat` has all squares alike, and `smooth` has B as polynomials across
    the board. `paper` and `auto` come from a fit of the normal family, which does badly on few
    games"""


class TrainSettings(Section):
    steps: Count = 3000
    """the number of steps of the first stage"""
    batch_size: Count = 256
    """the positions in each step, of which at most one comes from each game"""
    learning_rate: Positive = 1e-3
    """RMSprop's `lr`; the default is the paper's"""
    smoothing: Annotated[float, Field(ge=0, lt=1)] = 0.9
    """RMSprop's `alpha`; the default is the paper's"""
    epsilon: Positive = 1.49e-8
    """RMSprop's `eps`; the default is the paper's"""
    schedule: Literal["constant", "cosine"] = "cosine"
    """whether the learning rate stays constant, or falls to zero along a cosine"""
    sweeps: Count = 2
    """the Gibbs sweeps by which each step draws boards from the model"""
    persistent: bool = False
    """whether the sweeps continue from the previous step's draws, or start from the batch"""
    smoothness: Weight = 10_000.0
    """the weight of the penalty on B's squared differences along ranks and files; divided by the
    number of games, so that it fades as the data grow"""
    smoothness_order: Annotated[int, Field(ge=1, le=4)] = 1
    """the order of those differences"""
    ridge: Weight = 0.0
    """the weight of the penalty on B's squared entries; also divided by the number of games"""
    checkpoint_every: Count = 500
    """the steps between checkpoints"""
    validate_every: Count = 500
    """the steps between validations"""
    workers: Annotated[int, Field(ge=0)] = 0
    """the extra processes that load the batches; the batches do not depend on their number"""
    device: str = "cpu"
    """`cpu`, `cuda`, a numbered device such as `cuda:1`, `mps` or `auto`"""
    tensorboard: bool = False
    """whether metrics also go to `tensorboard/` in the run's folder, which needs the `tensorboard`
    extra"""


class RefineSettings(Section):
    epochs: Weight = 0.0
    """the positions to draw, as a multiple of those in the training games; 0 for no second stage,
    and more only with `model.coupled`"""
    max_steps: Count = 8000
    """the limit on the steps, so that a run takes minutes on any store. This is the run's budget,
    and the run warns if it leaves positions unseen"""
    numbers: Annotated[int, Field(ge=2, le=256)] = 48
    """how many numbers the heads see: half are the reduction of the board, and half that of the
    board with its colours swapped"""
    networks: Terms = 3
    """the number of parts of the reduction, each trained with a network of its own"""
    width: Annotated[int, Field(ge=1, le=4096)] = 64
    """the units in the first layer of each network; the second has 64"""
    keep_networks: bool = False
    """whether these networks become the `mlp` head, which is otherwise fitted afresh"""
    patterns: Side = 4
    """the patterns along the ranks and along the files in the linear part; polynomials make up for
    those that the first stage lacks"""
    pair_terms: Annotated[int, Field(ge=1, le=1024)] = 72
    """the number of pair terms, which the parts share out"""
    start: Literal["gibbs", "plain"] = "gibbs"
    """the source of the patterns: the first stage (`gibbs`), or polynomials (`plain`)"""
    batch_size: Count = 256
    """the positions in each step"""
    learning_rate: Positive = 4e-3
    """AdamW's rate, which falls linearly to zero"""
    weight_decay: Weight | Literal["auto"] = 0.55
    """AdamW's decay, of which the networks get a quarter; `auto` is the batch size over the product
    of the rate and the number of positions, but at most 2"""
    patience: Count = 20
    """the validations without a new best R² after which the stage stops; it always ends with its
    best state"""


class HeadSettings(Section):
    names: list[Literal["linear", "gam", "mlp"]] = ["linear", "gam", "mlp"]
    """the heads to fit; the linear one is always fitted"""
    max_positions: Annotated[int, Field(ge=100)] | Literal["auto"] = 200_000
    """the limit on the positions, not counting copies, in the sample of whole games that the heads
    are fitted on; `auto` is 8% of the training positions, from 100,000 to 400,000"""
    max_steps: Count = 12_000
    """the limit on the steps of the `mlp` head, which otherwise trains for eight epochs"""


class TableSettings(Section):
    max_positions: Annotated[int, Field(ge=100)] = 500_000
    """the limit on the positions in the sample of whole games that the tables are fitted on"""
    score_scale: Positive = 2.5
    """the scale c at which s pawns count as an expected score of 1 / (1 + exp(−s / c))"""
    smoothness: Positive = 1.0
    """the factor on the penalties that keep the tables smooth, symmetric and close to each other"""


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """the seed of the starting values, the batches, the Gibbs sampling and the heads"""
    run: RunSettings = RunSettings()
    """where the results go"""
    data: DataSettings = DataSettings()
    """the games, and how they are read and split"""
    model: ModelSettings = ModelSettings()
    """the GMLM of the first stage"""
    train: TrainSettings = TrainSettings()
    """how the first stage is trained"""
    refine: RefineSettings = RefineSettings()
    """the second stage, which validates, saves checkpoints and loads batches as `train` says"""
    heads: HeadSettings = HeadSettings()
    """the regressions that predict the score from the reduction"""
    tables: TableSettings = TableSettings()
    """the piece-square tables for the middlegame and the endgame"""
