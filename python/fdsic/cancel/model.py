"""A learned model: its file format, and its export as a memory polynomial."""

from __future__ import annotations

import csv
import io
from dataclasses import asdict, dataclass

import numpy as np

from .. import checks, storage
from ..basis import Basis
from ..basis.polynomials import monomial_name
from .layout import Layout

VERSION = 1
_EXPORT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Model:
    """rx[n] = dc + sum over branches b and taps k of weights[b, k] * branch_b(tx[n - delay - k]).

    `residual_power` is what the model left when it was taken; it tells a warm start how far
    to trust it.
    """

    layout: Layout
    basis: Basis
    weights: np.ndarray
    dc: complex
    delay: int = 0
    residual_power: float = 0.0

    def __post_init__(self) -> None:
        layout = self.layout
        if self.weights.shape != (layout.branches, layout.taps):
            raise ValueError(f"weights must be {layout.branches} rows of {layout.taps} taps")
        if len(self.basis.coefficients) != layout.polynomials:
            raise ValueError(f"the basis must have {layout.polynomials} polynomials")
        if not np.isfinite(self.weights).all() or not np.isfinite(self.dc):
            raise ValueError("weights must be finite")
        checks.real("residual_power", self.residual_power, 0, np.inf)

    def memory_polynomial(self) -> dict[str, np.ndarray]:
        """The taps of each plain term, such as "x|x|^2", for x in the transmit signal's scale."""
        layout = self.layout
        scale = self.basis.power ** (-layout.branch_degrees() / 2)
        taps = (layout.mixing(self.basis) * scale).T @ self.weights
        names = [monomial_name(d) for d in self.basis.degrees]
        names += ["conj(x)"] * layout.conjugate + ["m|m|^2"] * layout.half_sample
        return dict(zip(names, taps, strict=True))

    def export(self, path: storage.PathLike) -> None:
        """Write the memory polynomial as CSV, a row for each term and lag."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["term", "lag", "real", "imag", "version"])
        for term, taps in self.memory_polynomial().items():
            writer.writerows(
                [term, self.delay + k, float(w.real), float(w.imag), _EXPORT_VERSION]
                for k, w in enumerate(taps)
            )
        writer.writerow(["1", 0, self.dc.real, self.dc.imag, _EXPORT_VERSION])
        storage.write_text(path, text.getvalue())

    def save(self, path: storage.PathLike) -> None:
        """Write the model as versioned JSON."""
        body = {
            "layout": asdict(self.layout),
            "delay": self.delay,
            "power": self.basis.power,
            "polynomials": self.basis.coefficients.tolist(),
            "rank": self.basis.rank,
            "weights": {"real": self.weights.real.tolist(), "imag": self.weights.imag.tolist()},
            "dc": [self.dc.real, self.dc.imag],
            "residual_power": self.residual_power,
        }
        storage.save_document(path, "model", VERSION, body)

    @classmethod
    def load(cls, path: storage.PathLike) -> Model:
        """Read a model written by `save`."""
        saved = storage.load_document(path, "model", VERSION)
        try:
            layout = Layout(**saved["layout"])
            rows = np.array(saved["polynomials"], dtype=float)
            real, imag = (np.array(saved["weights"][part], float) for part in ("real", "imag"))
            if real.shape != imag.shape:
                raise ValueError("its real and imaginary weights differ in number")
            return cls(
                layout,
                Basis(saved["power"], rows, saved["rank"], layout.even_orders),
                real + 1j * imag,
                complex(float(saved["dc"][0]), float(saved["dc"][1])),
                checks.integer("delay", saved["delay"], -(2**53), 2**53),
                saved["residual_power"],
            )
        except KeyError as error:
            raise ValueError(f"{path} is a damaged model: it lacks {error}") from None
        except (IndexError, OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged model: {error}") from None

    @classmethod
    def open(cls, model: Model | storage.PathLike) -> Model:
        """Take a model, or the path of a saved one."""
        if isinstance(model, Model):
            return model
        try:
            return cls.load(model)
        except (FileNotFoundError, TypeError):
            raise ValueError(f"model must be a Model or a model file, not {model!r}") from None
