"""How the processes of a distributed run find each other: from flags, from Open MPI, or by JAX's own detection."""

import ipaddress
import os
import socket
from importlib.util import find_spec

from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Record


def options(distributed: bool, coordinator: str | None, processes: int | None, rank: int | None) -> Record | None:
    """The arguments of `jax.distributed.initialize`, or None for a run in one process."""
    given = {"--coordinator": coordinator, "--processes": processes, "--rank": rank}
    absent = [name for name, value in given.items() if value is None]
    if not distributed:
        if len(absent) < len(given):
            raise InputError(f"{', '.join(name for name in given if name not in absent)}: expected --distributed too")
        return None
    if processes is None and rank is None and None not in (_from_mpirun("SIZE"), _from_mpirun("RANK")):
        return _under_open_mpi(coordinator)
    if 0 < len(absent) < len(given):
        raise InputError(f"{absent[0]}: missing; give all of {', '.join(given)}, or none to have them detected")
    return {} if coordinator is None else _by_hand(coordinator, processes or 0, rank or 0)


def _under_open_mpi(coordinator: str | None) -> Record:
    """Open MPI 5 tells each process its rank, but not where rank 0 is.

    JAX 0.10 knows Open MPI only by a variable that version 5 has dropped, and in a Slurm job would go on to take the
    rank of the node's daemon. JAX 0.11 asks mpi4py.
    """
    if coordinator is None and "OMPI_MCA_orte_hnp_uri" in os.environ:  # version 4 or earlier
        return {}
    if coordinator := coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS"):
        found = _by_hand(coordinator, _from_mpirun("SIZE") or 0, _from_mpirun("RANK") or 0)
        local = None if os.environ.get("JAX_LOCAL_DEVICE_IDS") else _from_mpirun("LOCAL_RANK")
        return found if local is None else found | {"local_device_ids": [local]}  # a GPU each, as JAX would give
    if find_spec("mpi4py"):
        return {"cluster_detection_method": "mpi4py"}
    raise InputError(
        "--distributed: Open MPI 5 does not tell the processes where rank 0 is. Add --coordinator HOST:7700, with the "
        "name of the first host and any free port, or install mpi4py"
    )


def _from_mpirun(name: str) -> int | None:
    text = os.environ.get(f"OMPI_COMM_WORLD_{name}", "")
    return int(text) if text.isdecimal() else None


def _by_hand(coordinator: str, processes: int, rank: int) -> Record:
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"--coordinator {coordinator}: expected HOST:PORT, such as node0:7700")
    if processes < 1:
        raise InputError(f"--processes {processes}: expected 1 or more")
    if not 0 <= rank < processes:
        raise InputError(f"--rank {rank}: expected 0 to {processes - 1}, with --processes {processes}")
    host = host.strip("[]")
    local = _is_loopback(host)
    if rank == 0:
        try:  # JAX crashes on a port that is taken
            family = socket.AF_INET6 if local and ":" in host else socket.AF_INET
            socket.create_server((host if local else "", int(port)), family=family).close()
        except OSError as error:
            raise InputError(f"--coordinator {coordinator}: cannot listen on this port: {error.strerror}") from None
    return {
        "coordinator_address": coordinator,
        "num_processes": processes,
        "process_id": rank,
        "cluster_detection_method": "deactivate",
        # JAX listens on every interface by default, which a run on one machine has no use for.
        "coordinator_bind_address": coordinator if local else None,
    }


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
