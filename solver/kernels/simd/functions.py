"""NumPy's functions as LLVM instructions on vectors of doubles.

Those that potentials and energies are mostly made of are written out, since the C library takes one
number at a time. They are NumPy's to a few roundings, for any double.
"""

import math
import sys
from collections.abc import Callable, Sequence

from llvmlite import ir

from tgpe.solver.formulas.shortcuts import LOWEST_EXPONENT
from tgpe.solver.kernels.simd.cpu import has_feature, has_slow_divider
from tgpe.solver.kernels.simd.emitter import INT64, Emitter

_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_ROUNDER = 1.5 * 2.0**52  # a sum with it holds the nearest integer in its lowest bits
# Each as a sum. The leading parts are so short that their multiples are exact.
_LN2 = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
_LARGEST_ANGLE = 1e7  # for which that holds
_UNDERFLOWS, _OVERFLOWS = -746.0, 711.0  # exponents that give 0, and infinity even when halved
_SATURATED = 19.1  # from here on, tanh is 1
_EXPM1 = [1 / math.factorial(n + 1) for n in range(13)]
_LOG10_E = 0.4342944819032518, 1.098319650216765e-17
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LARGEST_EXPONENT = 32.0  # of a power. It magnifies the logarithm's error, which is 2⁻⁵⁸.
_ARTANH = [2 / (2 * n + 3) for n in range(10)]
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]


class Functions:
    def __init__(self, code: Emitter) -> None:
        self._code, self._emit, self.constant = code, code.builder, code.vector_type
        self._integers = ir.VectorType(INT64, code.shape.lanes)
        self._can_estimate = code.shape.lanes >= 8 and has_feature("avx512f")
        self._should_estimate = self._can_estimate and has_slow_divider()

    def apply(self, name: str, *arguments: ir.Value) -> ir.Value:
        if name in _INSTRUCTIONS:
            return getattr(self._emit, _INSTRUCTIONS[name])(*arguments)
        if own := getattr(self, f"_{name}", None):
            return own(*arguments)
        return self._lane_by_lane(name.replace("arc", "a"), arguments)

    def whole_power(self, base: ir.Value, exponent: int) -> ir.Value:
        if exponent < 0:
            return self.whole_power(self._emit.fdiv(self.constant(1.0), base), -exponent)
        if exponent < 2:
            return base if exponent else self.constant(1.0)
        half = self.whole_power(base, exponent // 2)
        square = self._emit.fmul(half, half)
        return self._emit.fmul(square, base) if exponent % 2 else square

    def root_of_positive(self, x: ir.Value, turn: ir.Value) -> ir.Value:
        """√x of doubles above 1e-250, or of floats, in that `turn` of a short loop.

        Even a quick divider would hold up such a loop, so every fourth root is estimated.
        """
        if not self._can_estimate or self._code.shape.precision != "float64":
            return self._intrinsic("sqrt", x)
        if self._should_estimate:
            return self._root(x)
        is_fourth = self._emit.icmp_signed("==", self._emit.and_(turn, INT64(3)), INT64(0))
        return self._either(is_fourth, lambda: self._root(x), lambda: self._intrinsic("sqrt", x))

    def _intrinsic(self, name: str, *arguments: ir.Value) -> ir.Value:
        kind = self._code.vector_type
        suffix = f"v{kind.count}{kind.element.intrinsic_name}"
        return self._code.intrinsic(f"llvm.{name}.{suffix}", kind, *arguments)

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
        """Sum its terms in pairs, whose short chains of instructions overlap."""
        terms = list(map(self.constant, coefficients))
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd_one = terms[len(terms) // 2 * 2 :]
            terms = [self._intrinsic("fmuladd", high, x, low) for low, high in pairs] + odd_one
            x = self._emit.fmul(x, x)
        return terms[0]

    def _reduced(
        self, x: ir.Value, period: Sequence[float], offset: float = 0.0
    ) -> tuple[ir.Value, ir.Value]:
        """x less the nearest (n − offset)·period, and bits whose lowest are n."""
        emit, rounder = self._emit, self.constant(_ROUNDER)
        shifted = emit.fadd(x, self.constant(offset * sum(period))) if offset else x
        rounded = self._times_plus(shifted, 1 / sum(period), rounder)
        count = emit.fsub(emit.fsub(rounded, rounder), self.constant(offset))
        for part in period:
            x = self._times_plus(count, -part, x)
        return x, emit.bitcast(rounded, self._integers)

    def _select(self, x: ir.Value, test: str, limit: ir.Value, *choices: ir.Value) -> ir.Value:
        return self._emit.select(self._emit.fcmp_ordered(test, x, limit), *choices)

    def _is_between(self, low: float, x: ir.Value, high: float) -> ir.Value:
        emit = self._emit
        above = emit.fcmp_ordered(">=", x, self.constant(low))
        return emit.and_(above, emit.fcmp_ordered("<=", x, self.constant(high)))

    def _at_most(self, x: ir.Value, most: float) -> ir.Value:
        """The lesser of the two. A NaN stays."""
        return self._select(x, ">", self.constant(most), self.constant(most), x)

    def _branch(
        self, holds: ir.Value, if_all: Callable[[], ir.Value], otherwise: Callable[[], ir.Value]
    ) -> ir.Value:
        """Only one of the two is worked out, by whether the test `holds` in all lanes."""
        lanes = self._emit.bitcast(holds, ir.IntType(self._code.shape.lanes))
        return self._either(self._emit.icmp_signed("==", lanes, lanes.type(-1)), if_all, otherwise)

    def _either(
        self, holds: ir.Value, if_so: Callable[[], ir.Value], otherwise: Callable[[], ir.Value]
    ) -> ir.Value:
        emit, ends = self._emit, []
        with emit.if_else(holds) as branches:
            for branch, value in zip(branches, (if_so, otherwise), strict=True):
                with branch:
                    ends.append((value(), emit.block))
        result = emit.phi(self._code.vector_type)
        for end in ends:
            result.add_incoming(*end)
        return result

    def _estimate(self, name: str, x: ir.Value) -> ir.Value:
        """1/x ("rcp") or 1/√x ("rsqrt") to 14 bits, for Newton's method to start from."""
        code = self._code
        if x.type.count == 16:
            halves = (code.shuffled(x, x, list(range(n, n + 8))) for n in (0, 8))
            low, high = (self._estimate(name, half) for half in halves)
            return code.shuffled(low, high, list(range(16)))
        arguments = x, x.type(0.0), ir.IntType(8)(-1)
        return code.intrinsic(f"llvm.x86.avx512.{name}14.pd.512", x.type, *arguments)

    def _reciprocal(self, x: ir.Value) -> ir.Value:
        """1/x of a finite number other than 0."""
        if not self._should_estimate:
            return self._emit.fdiv(self.constant(1.0), x)
        guess = self._estimate("rcp", x)
        for _ in range(2):
            residual = self._intrinsic("fmuladd", self._emit.fneg(x), guess, self.constant(1.0))
            guess = self._intrinsic("fmuladd", guess, residual, guess)
        return guess

    def _sqrt(self, x: ir.Value) -> ir.Value:
        if not self._should_estimate:
            return self._intrinsic("sqrt", x)
        is_moderate = self._is_between(1e-250, x, 1e250)
        return self._branch(is_moderate, lambda: self._root(x), lambda: self._intrinsic("sqrt", x))

    def _root(self, x: ir.Value) -> ir.Value:
        """√x by Newton's steps, the last of which makes the root of a square exact."""
        emit, guess = self._emit, self._estimate("rsqrt", x)
        root, half = emit.fmul(x, guess), emit.fmul(guess, self.constant(0.5))
        residual = self._intrinsic("fmuladd", emit.fneg(root), half, self.constant(0.5))
        root, half = (self._intrinsic("fmuladd", y, residual, y) for y in (root, half))
        residual = self._intrinsic("fmuladd", emit.fneg(root), root, x)
        return self._intrinsic("fmuladd", residual, half, root)

    def _power_of_two(self, count: ir.Value, more: int = 0) -> ir.Value:
        emit = self._emit
        bits = emit.shl(emit.add(count, self._integers(1023 + more)), self._integers(52))
        return emit.bitcast(bits, self._code.vector_type)

    def _exp_parts(self, x: ir.Value, more: ir.Value | None = None) -> tuple[ir.Value, ir.Value]:
        """f, and bits whose lowest are n, where exp(x + a little `more`) = (1 + f)·2ⁿ."""
        rest, count = self._reduced(x, _LN2)
        if more is not None:
            rest = self._emit.fadd(rest, more)
        return self._emit.fmul(rest, self._polynomial(_EXPM1, rest)), count

    def _exp(
        self,
        x: ir.Value,
        lowest: float = _UNDERFLOWS,
        doublings: int = 0,
        more: ir.Value | None = None,
    ) -> ir.Value:
        """eˣ, which is 0 below the `lowest` x, without the slow arithmetic of an underflow."""
        emit, zero = self._emit, self.constant(0.0)
        is_low = emit.fcmp_ordered("<", x, self.constant(lowest))
        x = emit.select(is_low, zero, self._at_most(x, _OVERFLOWS))
        fraction, count = self._exp_parts(x, more)
        half = emit.lshr(count, self._integers(1))  # 2ⁿ itself may be no normal double
        first, second = (
            self._power_of_two(half),
            self._power_of_two(emit.sub(count, half), doublings),
        )
        value = emit.fmul(self._intrinsic("fmuladd", fraction, first, first), second)
        return emit.select(is_low, zero, value)

    def _exp_without_tail(self, x: ir.Value) -> ir.Value:
        return self._exp(x, LOWEST_EXPONENT)

    def _zero_in_tail(self, exponent: ir.Value, x: ir.Value) -> ir.Value:
        return self._select(exponent, "<", self.constant(LOWEST_EXPONENT), self.constant(0.0), x)

    def _log_parts(self, x: ir.Value) -> tuple[ir.Value, ir.Value]:
        """A large and a small part, whose sum is log(x) to 2⁻⁵⁸, for a normal positive x.

        With x = 2ⁿ(1 + f) and s = f/(2 + f), it is n·log(2) + 2·artanh(s), and |s| < 0.172.
        """
        emit, integers, kind = self._emit, self._integers, x.type
        bits = emit.bitcast(x, integers)
        count = emit.ashr(emit.sub(bits, integers(_ROOT_HALF)), integers(52))
        near_one = emit.bitcast(emit.sub(bits, emit.shl(count, integers(52))), kind)
        rounder = kind(_ROUNDER)
        n = emit.fsub(emit.bitcast(emit.add(emit.bitcast(rounder, integers), count), kind), rounder)
        f, share = emit.fsub(near_one, kind(1.0)), self._reciprocal(emit.fadd(near_one, kind(1.0)))
        s = emit.fmul(f, share)
        twice, square = emit.fadd(s, s), emit.fmul(s, s)
        # What the roundings of s, and of the sum below, have dropped.
        lost = self._intrinsic("fma", emit.fneg(s), f, emit.fsub(f, twice))
        large = self._times_plus(n, _LN2[0], twice)
        small = emit.fadd(self._times_plus(n, _LN2[0], emit.fneg(large)), twice)
        small = self._times_plus(n, _LN2[1], small)
        small = self._intrinsic("fmuladd", lost, emit.fadd(share, share), small)
        series = self._polynomial(_ARTANH, square)
        return large, self._intrinsic("fmuladd", emit.fmul(s, square), series, small)

    def _is_positive_and_normal(self, x: ir.Value) -> ir.Value:
        return self._is_between(sys.float_info.min, x, sys.float_info.max)

    def _log(self, x: ir.Value) -> ir.Value:
        def of_normal() -> ir.Value:
            return self._emit.fadd(*self._log_parts(x))

        return self._branch(
            self._is_positive_and_normal(x), of_normal, lambda: self._lane_by_lane("log", [x])
        )

    def _log10(self, x: ir.Value) -> ir.Value:
        def of_normal() -> ir.Value:
            (large, small), (first, second) = self._log_parts(x), map(self.constant, _LOG10_E)
            rest = self._intrinsic("fmuladd", large, second, self._emit.fmul(small, first))
            return self._intrinsic("fma", large, first, rest)

        return self._branch(
            self._is_positive_and_normal(x), of_normal, lambda: self._lane_by_lane("log10", [x])
        )

    def _power(self, x: ir.Value, y: ir.Value) -> ir.Value:
        emit = self._emit

        def by_logarithm() -> ir.Value:
            large, small = self._log_parts(x)
            small = emit.fmul(y, small)
            rounded = self._intrinsic("fma", y, large, small)
            lost = emit.fadd(self._intrinsic("fma", y, large, emit.fneg(rounded)), small)
            return self._exp(rounded, more=lost)

        is_moderate = self._is_between(-_LARGEST_EXPONENT, y, _LARGEST_EXPONENT)
        is_usual = emit.and_(self._is_positive_and_normal(x), is_moderate)
        return self._branch(is_usual, by_logarithm, lambda: self._lane_by_lane("pow", [x, y]))

    def _absolute(self, x: ir.Value) -> ir.Value:
        return self._intrinsic("fabs", x)

    def _sin(self, x: ir.Value) -> ir.Value:
        return self._wave("sin", x, 0.0)

    def _cos(self, x: ir.Value) -> ir.Value:
        return self._wave("cos", x, 0.5)

    def _wave(self, name: str, x: ir.Value, offset: float) -> ir.Value:
        emit, size = self._emit, self._intrinsic("fabs", x)

        def of_moderate_angle() -> ir.Value:
            rest, count = self._reduced(x, _PI, offset)
            sine = emit.fmul(rest, self._polynomial(_SINE, emit.fmul(rest, rest)))
            # A crest is exactly 1, so that sqrt(1 - cos(x)) is 0 there.
            from_crest = emit.fsub(self._intrinsic("fabs", rest), self.constant(math.pi / 2))
            square = emit.fmul(from_crest, from_crest)
            crest = self._times_plus(square, -0.5, self.constant(1.0))
            crest = self._intrinsic("copysign", crest, rest)
            sine = self._select(square, "<", self.constant(1e-8), crest, sine)
            sign = emit.shl(count, self._integers(63))
            return emit.bitcast(emit.xor(emit.bitcast(sine, self._integers), sign), x.type)

        is_moderate = emit.fcmp_ordered("<", size, self.constant(_LARGEST_ANGLE))
        return self._branch(is_moderate, of_moderate_angle, lambda: self._lane_by_lane(name, [x]))

    def _tanh(self, x: ir.Value) -> ir.Value:
        """Far from a wall it is exactly ±1 in all lanes, which saves most of the work."""
        emit, one, size = self._emit, self.constant(1.0), self._intrinsic("fabs", x)

        def near_the_wall() -> ir.Value:
            fraction, count = self._exp_parts(self._at_most(emit.fadd(size, size), 4 * _SATURATED))
            scale = self._power_of_two(count)
            expm1 = self._intrinsic("fmuladd", fraction, scale, emit.fsub(scale, one))
            share = self._reciprocal(emit.fadd(expm1, self.constant(2.0)))
            forms = emit.fmul(expm1, share), self._times_plus(share, -2.0, one)
            return self._select(size, "<", one, *forms)

        is_far = emit.fcmp_ordered(">", size, self.constant(_SATURATED))
        return self._intrinsic("copysign", self._branch(is_far, lambda: one, near_the_wall), x)

    def _cosh(self, x: ir.Value) -> ir.Value:
        rising = self._exp(self._intrinsic("fabs", x), doublings=-1)
        falling = self._emit.fdiv(self.constant(0.25), self._at_most(rising, 1e100))
        return self._emit.fadd(rising, falling)

    def _minimum(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._intrinsic("minimum", first, second)

    def _maximum(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._intrinsic("maximum", first, second)

    def _sign(self, x: ir.Value) -> ir.Value:
        zero = self.constant(0.0)
        not_above = self._select(x, "<", zero, self.constant(-1.0), self._intrinsic("fabs", x))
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
