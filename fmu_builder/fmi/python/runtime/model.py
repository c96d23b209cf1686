"""What model.json says about the FMU. The equations themselves are in equations.py."""

import numpy as np

from .records import Record


class Switch(Record):
    description: str
    strict: bool
    timed: bool
    """Its condition is then the instant at which it goes on."""


class Limit(Record):
    message: str
    fatal: bool
    on_parameters: bool


class Mechanism(Record):
    """q' = N(q) v,  M a = force + Gᵀ λ,  φ(q, t) = 0,  ψ = G v + b = 0,  G a + γ = 0."""

    positions: int
    holonomic: int
    """The number of rows of G that have a φ. They come first."""
    kicks: int
    quaternions: list[int]
    """Where each starts in q."""
    mass_entries: np.ndarray
    """The rows and the columns of the nonzeros in the upper triangle of M."""
    constraint_entries: np.ndarray
    """Likewise, of G."""
    parameters: np.ndarray
    inputs: np.ndarray
    input_rates: np.ndarray
    """The matrix that gives the inputs' rates, where one input is the rate of another."""
    starts: np.ndarray
    """Each coordinate's position, then each one's rate."""
    given: np.ndarray
    """The starts that the model fixes."""
    internal: np.ndarray
    """The starts that are no variables."""
    nominals: np.ndarray
    """A typical size of each state (q, v)."""
    row_scales: np.ndarray
    switches: list[Switch]
    limits: list[Limit]
    start_names: list[str]
    state_names: list[str]
    row_names: list[str]
    row_units: list[str]


class Schedule(Record):
    """Piecewise polynomials for those numbers of a linear model that change with time."""

    columns: np.ndarray
    times: np.ndarray
    coefficients: np.ndarray
    """By piece, power and column, in a variable that runs from −1 to 1 across the piece."""
    period: float
    """Zero if the table does not repeat."""
    advance: np.ndarray
    """What each column gains in a period."""


class Recipe(Record):
    """For finding the operating point z and the matrices anew."""

    held: int
    """The number of held values, which are the last of the parameters."""
    start: np.ndarray
    scales: np.ndarray
    row_scales: np.ndarray
    is_position: np.ndarray
    dropped: int
    """The number of states that the FMU leaves out."""
    limits: list[Limit]


class LinearModel(Record):
    states: int
    inputs: int
    outputs: int
    numbers: np.ndarray
    """As exported, in the order of `Plant`."""
    parameters: np.ndarray
    time: float
    sample_time: float
    """Zero for continuous time."""
    deviations: bool
    schedule: Schedule | None
    recipe: Recipe | None


class Contents(Record):
    variables: list[tuple[str, str, int] | None]
    """By value reference: the name, the array that holds the value, and the place in that."""
    rate_inputs: list[list[int]]
    """The value references of an input, and of the input that is its time derivative."""
    tolerance: float
    method: int
    model: Mechanism | LinearModel
