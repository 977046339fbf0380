from .table import TableKernel

class TugOfWarKernel(TableKernel):
    def _allocate(self) -> None: ...
