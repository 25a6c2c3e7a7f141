def paths() -> list[str]: ...
def e_multiply(
    path: str, matrix: bytes, permutation: bytes, word: bytes, t_values: bytes, /
) -> tuple[bytes, bytes]: ...
def invert(path: str, size: int, matrix: bytes, /) -> bytes | None: ...
def plan(
    path: str, m0: bytes, t_values: bytes, z: bytes, alphas: tuple[bytes, ...], /
) -> object: ...
def respond(
    plan: object,
    public_matrix: bytes,
    public_permutation: bytes,
    coefficients: bytes,
    mixing_walk: bytes,
    pure_walk: bytes,
    /,
) -> tuple[bytes, bytes, bytes] | None: ...
