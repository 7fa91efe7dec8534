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


def widest_vector_bits() -> int:
    features = host_cpu()[1].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128


def target_machine() -> llvm.TargetMachine:
    cpu, features = host_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, reloc="pic", codemodel="small", jit=True)
