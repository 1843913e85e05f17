"""The workspaces of an ensemble, as Python reads and fills them."""

import math

import numpy as np

from epiphase.engine import rows
from epiphase.engine.arguments import packed
from epiphase.engine.places import Row, Table
from epiphase.engine.workspace import Workspace
from epiphase.model.core import Array, Index


class Memory:
    """`work` is indexed [cell, block, place in the workspace], and starts on a cache line."""

    def __init__(self, workspace: Workspace, cells: int, paths: int) -> None:
        self.workspace, self.paths = workspace, paths
        length = workspace.layout.header_length + len(workspace.row_index) * rows.STRIDE
        shape = (cells, -(-paths // rows.LANES), length)
        buffer = np.zeros(math.prod(shape) + 8)
        skip = -buffer.ctypes.data % 64 // 8
        self.work = buffer[skip : skip + math.prod(shape)].reshape(shape)
        self.packed = packed(self.work)
        self.rows = self.work[..., workspace.layout.header_length :].reshape(
            *shape[:2], len(workspace.row_index), rows.STRIDE
        )
        """A view: [cell, block, row, lane]."""

    def copy(self, cells: Index | slice = slice(None)) -> "Memory":
        chosen = self.work[cells]
        copy = Memory(self.workspace, len(chosen), self.paths)
        copy.work[...] = chosen
        return copy

    def read(self, first: int, count: int) -> Array:
        """[cell, row, path]"""
        width = min(self.paths, rows.LANES)
        lanes = self.rows[:, :, first : first + count, :width].transpose(0, 2, 1, 3)
        cells, _, blocks, _ = lanes.shape
        return lanes.copy().reshape(cells, count, blocks * width)[..., : self.paths]

    def get(self, row: Row) -> Array:
        """[cell, path]"""
        return self.read(self.workspace.row_index[row], 1)[:, 0]

    def put(self, row: Row, numbers: Array) -> None:
        """They are broadcast to [cell, path]."""
        cells, blocks = self.work.shape[:2]
        lanes = np.zeros((cells, blocks * rows.LANES))
        lanes[:, : self.paths] = numbers
        index = self.workspace.row_index[row]
        self.rows[:, :, index, : rows.LANES] = lanes.reshape(cells, blocks, rows.LANES)

    def get_table(self, table: Table) -> Array:
        """[cell, line, entry]"""
        offset = self.workspace.table_offsets[table]
        return self.work[:, 0, offset : offset + table.size].reshape(len(self.work), *table.shape)

    def put_table(self, table: Table, entries: Array) -> None:
        offset = self.workspace.table_offsets[table]
        self.work[..., offset : offset + table.size] = entries.reshape(-1, 1, table.size)
