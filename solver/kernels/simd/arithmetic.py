"""Real and complex SIMD vectors whose arithmetic emits LLVM instructions.

Two savings happen here, so that the transforms can be written as in a textbook. A value known
to be zero emits nothing, which prunes the butterflies of dropped modes. And a constant factor
is not applied but carried along, until an addition absorbs it as a fused multiply-add.
"""

import math
from dataclasses import dataclass

from llvmlite import ir


@dataclass(frozen=True)
class Real:
    """`factor` × `vector`, in every lane."""

    builder: ir.IRBuilder
    vector: ir.Value
    factor: float = 1.0

    def scaled(self, factor: float) -> "Real":
        return Real(self.builder, self.vector, self.factor * factor) if factor else ZERO

    def __neg__(self) -> "Real":
        return self.scaled(-1.0)

    def __sub__(self, other: "Real") -> "Real":
        return self + -other

    def __add__(self, other: "Real") -> "Real":
        if not self.factor or not other.factor:
            return self if self.factor else other
        # The sum inherits one factor: take the one that is cheapest to apply in the end.
        added, base = sorted((other, self), key=lambda x: (abs(x.factor) == 1, x.factor > 0))
        ratio = added.factor / base.factor
        emit = self.builder
        if math.isclose(abs(ratio), 1, rel_tol=1e-15):
            total = (emit.fadd if ratio > 0 else emit.fsub)(base.vector, added.vector)
        else:
            # A negation is free inside the instruction, and ±ratio then share one constant.
            signed = added.vector if ratio > 0 else emit.fneg(added.vector)
            total = emit.call(self._fma(), [signed, self._constant(abs(ratio)), base.vector])
        return Real(emit, total, base.factor)

    def __mul__(self, other: "Real") -> "Real":
        product = self.builder.fmul(self.vector, other.vector)
        return Real(self.builder, product, self.factor * other.factor)

    def times_plus(self, other: "Real", added: "Real") -> "Real":
        """self·other + added, as one instruction."""
        vectors = [value.settled().vector for value in (self, other, added)]
        return Real(self.builder, self.builder.call(self._fma(), vectors))

    def settled(self) -> "Real":
        """The same value with its factor applied."""
        if self.factor == 1:
            return self
        if self.factor == -1:
            return Real(self.builder, self.builder.fneg(self.vector))
        return Real(self.builder, self.builder.fmul(self.vector, self._constant(self.factor)))

    def _constant(self, value: float) -> ir.Constant:
        return ir.Constant(self.vector.type, [value] * self.vector.type.count)

    def _fma(self) -> ir.Function:
        kind, module = self.vector.type, self.builder.module
        name = f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * 3)
        return module.globals.get(name) or ir.Function(module, signature, name)


ZERO = Real(None, None, 0.0)


@dataclass(frozen=True)
class Complex:
    real: Real = ZERO
    imag: Real = ZERO

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Real) -> "Complex":
        return Complex(self.real * other, self.imag * other)

    def times(self, other: "Complex") -> "Complex":
        real, imag = self.real.settled(), self.imag.settled()
        return Complex(
            real.times_plus(other.real, -(imag * other.imag)),
            imag.times_plus(other.real, real * other.imag),
        )

    def scaled(self, factor: float) -> "Complex":
        return Complex(self.real.scaled(factor), self.imag.scaled(factor))

    def settled(self) -> "Complex":
        return Complex(self.real.settled(), self.imag.settled())

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def times_i(self) -> "Complex":
        return Complex(-self.imag, self.real)

    def squared_modulus(self) -> Real:
        return self.real * self.real + self.imag * self.imag

    def rotated(self, steps: int, per_turn: int) -> "Complex":
        """Times exp(2πi·steps/per_turn), as quarter turns and then cos θ·(1 + i tan θ)."""
        quarters = round(4 * steps / per_turn)
        angle = (4 * steps - quarters * per_turn) / per_turn * math.pi / 2
        turned = self
        for _ in range(quarters % 4):
            turned = turned.times_i()
        return (turned + turned.times_i().scaled(math.tan(angle))).scaled(math.cos(angle))


def transpose(rows: list[Real]) -> list[Real]:
    """Swap lanes and rows of a square block: interleave ever longer runs of lanes."""
    builder, lanes = rows[0].builder, len(rows)
    vectors = [row.settled().vector for row in rows]
    mask_type = ir.VectorType(ir.IntType(32), lanes)
    # Shuffles within 128 bits are the cheapest, so such blocks are transposed first.
    block = min(lanes, 4 if isinstance(vectors[0].type.element, ir.FloatType) else 2)

    def shuffle(first: int, second: int, mask: list[int]) -> ir.Value:
        return builder.shuffle_vector(vectors[first], vectors[second], mask_type(mask))

    def interleave(size: int, run: int) -> list[ir.Value]:
        """Within each `size` lanes, zip the rows size/2 apart, in runs of `run` lanes."""
        half, zipped = size // 2, list(vectors)
        for row in range(lanes):
            outer, place = divmod(row, size)
            pair, inner = divmod(place, run)
            first = outer * size + pair // 2 * run + inner
            mask = [
                lane // size * size
                + pair % 2 * half
                + lane % size // (2 * run) * run
                + lane % run
                + lane // run % 2 * lanes
                for lane in range(lanes)
            ]
            zipped[row] = shuffle(first, first + half, mask)
        return zipped

    for size, run in ((block, 1), (lanes, block)):
        for _ in range((size // run).bit_length() - 1):
            vectors = interleave(size, run)
    return [Real(builder, vector) for vector in vectors]
