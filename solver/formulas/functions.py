"""NumPy's functions as LLVM instructions on vectors of doubles.

Those that potentials are mostly made of are written out, since the C library takes one number at
a time. Their error is a few roundings of the larger of the result and 1.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from tgpe.solver.kernels.simd.emitter import INT64, Emitter
from tgpe.solver.kernels.simd.loader import widest_vector_bits

_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"absolute": "fabs", "power": "pow", "log": "log", "log10": "log10"}
_ROUNDER = 1.5 * 2.0**52  # a sum with it holds the nearest integer in its lowest bits
# Each as a double, and what that leaves out.
_LN2, _PI = (math.log(2), 2.3190468138462996e-17), (math.pi, 1.2246467991473532e-16)
_SATURATED = 19.1
_EXP = [1 / math.factorial(n) for n in range(13)]
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]


class Functions:
    def __init__(self, code: Emitter) -> None:
        self._code, self._emit, self.constant = code, code.builder, code.vector_type
        self._integers = ir.VectorType(INT64, code.shape.lanes)
        self._can_estimate = code.shape.lanes == 8 and widest_vector_bits() == 512

    def apply(self, name: str, *arguments: ir.Value) -> ir.Value:
        if name in _INSTRUCTIONS:
            return getattr(self._emit, _INSTRUCTIONS[name])(*arguments)
        if name in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[name], *arguments)
        if own := getattr(self, f"_{name}", None):
            return own(*arguments)
        return self._lane_by_lane(name.replace("arc", "a"), arguments)

    def whole_power(self, base: ir.Value, exponent: int) -> ir.Value:
        if exponent < 0:
            return self._emit.fdiv(self.constant(1.0), self.whole_power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.constant(1.0)
        half = self.whole_power(base, exponent // 2)
        square = self._emit.fmul(half, half)
        return self._emit.fmul(square, base) if exponent % 2 else square

    def _intrinsic(self, name: str, *arguments: ir.Value) -> ir.Value:
        kind = self._code.vector_type
        return self._code.intrinsic(f"llvm.{name}.v{kind.count}f64", kind, *arguments)

    def _lane_by_lane(self, name: str, arguments: Sequence[ir.Value]) -> ir.Value:
        result = self.constant(0.0)
        for lane in map(INT64, range(self._code.shape.lanes)):
            numbers = (self._emit.extract_element(vector, lane) for vector in arguments)
            value = self._code.intrinsic(name, ir.DoubleType(), *numbers)
            result = self._emit.insert_element(result, value, lane)
        return result

    def _times_plus(self, x: ir.Value, factor: float, added: ir.Value) -> ir.Value:
        return self._intrinsic("fmuladd", x, self.constant(factor), added)

    def _polynomial(self, coefficients: Sequence[float], x: ir.Value) -> ir.Value:
        """In pairs, whose short chains of instructions overlap."""
        terms = list(map(self.constant, coefficients))
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd_one = terms[len(terms) // 2 * 2 :]
            terms = [self._intrinsic("fmuladd", high, x, low) for low, high in pairs] + odd_one
            x = self._emit.fmul(x, x)
        return terms[0]

    def _reduced(
        self, x: ir.Value, period: tuple[float, float], offset: float = 0.0
    ) -> tuple[ir.Value, ir.Value]:
        """x less the nearest (n − offset)·period, and bits whose lowest are n."""
        emit, rounder = self._emit, self.constant(_ROUNDER)
        shifted = emit.fadd(x, self.constant(offset * period[0])) if offset else x
        rounded = self._times_plus(shifted, 1 / period[0], rounder)
        count = emit.fsub(emit.fsub(rounded, rounder), self.constant(offset))
        for part in period:
            x = self._times_plus(count, -part, x)
        return x, emit.bitcast(rounded, self._integers)

    def _select(self, x: ir.Value, test: str, limit: ir.Value, *choices: ir.Value) -> ir.Value:
        return self._emit.select(self._emit.fcmp_ordered(test, x, limit), *choices)

    def _estimate(self, name: str, x: ir.Value) -> ir.Value:
        """To 14 bits. With two of Newton's steps, that is far quicker than AVX-512's divider."""
        arguments = x, self.constant(0.0), ir.IntType(8)(-1)
        return self._code.intrinsic(f"llvm.x86.avx512.{name}14.pd.512", x.type, *arguments)

    def _reciprocal(self, x: ir.Value) -> ir.Value:
        """Of a finite number other than 0."""
        if not self._can_estimate:
            return self._emit.fdiv(self.constant(1.0), x)
        guess = self._estimate("rcp", x)
        for _ in range(2):
            miss = self._intrinsic("fmuladd", self._emit.fneg(x), guess, self.constant(1.0))
            guess = self._intrinsic("fmuladd", guess, miss, guess)
        return guess

    def _sqrt(self, x: ir.Value) -> ir.Value:
        if not self._can_estimate:
            return self._intrinsic("sqrt", x)
        emit, most, guess = self._emit, self.constant(1e150), self._estimate("rsqrt", x)
        guess = self._select(guess, ">", most, most, guess)  # for x = 0
        root, half = emit.fmul(x, guess), emit.fmul(guess, self.constant(0.5))
        for _ in range(2):
            miss = self._intrinsic("fmuladd", emit.fneg(root), half, self.constant(0.5))
            root, half = (self._intrinsic("fmuladd", y, miss, y) for y in (root, half))
        return root

    def _exp(self, x: ir.Value) -> ir.Value:
        emit, low, high = self._emit, self.constant(-600.0), self.constant(700.0)
        # Below that, products would soon be subnormal, and slow.
        within = self._select(x, "<", low, low, self._select(x, ">", high, high, x))
        rest, count = self._reduced(within, _LN2)
        exponent = emit.shl(emit.add(count, self._integers(1023)), self._integers(52))
        return emit.fmul(self._polynomial(_EXP, rest), emit.bitcast(exponent, x.type))

    def _sin(self, x: ir.Value, offset: float = 0.0) -> ir.Value:
        emit, (rest, count) = self._emit, self._reduced(x, _PI, offset)
        sine = emit.fmul(rest, self._polynomial(_SINE, emit.fmul(rest, rest)))
        sign = emit.shl(count, self._integers(63))
        return emit.bitcast(emit.xor(emit.bitcast(sine, self._integers), sign), x.type)

    def _cos(self, x: ir.Value) -> ir.Value:
        return self._sin(x, 0.5)

    def _tanh(self, x: ir.Value) -> ir.Value:
        """Far from a wall it is exactly ±1 in all lanes, which saves most of the work."""
        emit, one = self._emit, self.constant(1.0)
        far = emit.fcmp_ordered(">", self._intrinsic("fabs", x), self.constant(_SATURATED))
        lanes = emit.bitcast(far, ir.IntType(self._code.shape.lanes))
        sign, before = self._intrinsic("copysign", one, x), emit.block
        with emit.if_then(emit.icmp_signed("!=", lanes, lanes.type(-1))):
            below = emit.fadd(self._exp(emit.fadd(x, x)), one)
            value, within = self._times_plus(self._reciprocal(below), -2.0, one), emit.block
        result = emit.phi(x.type)
        result.add_incoming(sign, before)
        result.add_incoming(value, within)
        return result

    def _cosh(self, x: ir.Value) -> ir.Value:
        rising = self._exp(self._intrinsic("fabs", x))
        return self._times_plus(rising, 0.5, self._emit.fdiv(self.constant(0.5), rising))

    def _minimum(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._intrinsic("minimum", first, second)

    def _maximum(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._intrinsic("maximum", first, second)

    def _sign(self, x: ir.Value) -> ir.Value:
        zero = self.constant(0.0)
        not_above = self._select(x, "<", zero, self.constant(-1.0), x)
        return self._select(x, ">", zero, self.constant(1.0), not_above)

    def _step(self, x: ir.Value, threshold: ir.Value, tie: ir.Value) -> ir.Value:
        not_above = self._select(x, "==", threshold, tie, self.constant(0.0))
        return self._select(x, ">", threshold, self.constant(1.0), not_above)

    def _where(self, condition: ir.Value, taken: ir.Value, otherwise: ir.Value) -> ir.Value:
        return self._select(condition, "==", self.constant(0.0), otherwise, taken)

    def _negative(self, x: ir.Value) -> ir.Value:
        return self._emit.fneg(x)

    def _positive(self, x: ir.Value) -> ir.Value:
        return x
