"""The processor that code is generated for."""

from functools import cache

from llvmlite import binding as llvm


@cache
def host_cpu() -> tuple[str, str]:
    """LLVM's name for this CPU, and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def has_feature(name: str) -> bool:
    return f"+{name}" in host_cpu()[1].split(",")


def widest_vector_bits() -> int:
    return 512 if has_feature("avx512f") else 256 if has_feature("avx") else 128


def has_slow_divider() -> bool:
    """Whether AVX-512's estimates beat its roots and quotients, as on all but AMD's processors."""
    return has_feature("avx512f") and not host_cpu()[0].startswith("znver")


def target_machine() -> llvm.TargetMachine:
    cpu, features = host_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, reloc="pic", codemodel="small", jit=True)
