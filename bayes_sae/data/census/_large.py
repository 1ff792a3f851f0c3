"""Tables that need not fit in memory: Parquet read in pieces, and a Dask DataFrame reduced where it lives."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from tqdm import tqdm

from bayes_sae._errors import DataError, no_such_column
from bayes_sae.data._table import as_frame
from bayes_sae.data.census._census import PIECE_ROWS, Total, merge_in_turn
from bayes_sae.files._formats import optional
from bayes_sae.files._paths import FilePath, as_path

_MOST_HELD = 1_000_000
"""A table of no more rows is read whole, and so gets the checks that compare rows with each other."""
_DOING = "Reading population"


class LargeTable:
    """A table of so many `rows`, with these `columns`."""

    rows: int
    columns: list[str]

    @property
    def is_large(self) -> bool:
        return self.rows > _MOST_HELD

    def whole(self) -> pd.DataFrame:
        raise NotImplementedError

    def reduce(
        self, total: Callable[[pd.DataFrame], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        """The merged totals of its pieces, which have only these columns."""
        raise NotImplementedError

    def _known(self, columns: list[str]) -> list[str]:
        for name in columns:
            if name not in self.columns:
                raise no_such_column(name, self.columns, "the model in population")
        return list(dict.fromkeys(columns))


def open_population(population: Any) -> pd.DataFrame | LargeTable:
    """Any `population=`, as a frame unless it is a large one of Parquet or Dask."""
    table: LargeTable
    if isinstance(population, str | os.PathLike):
        table = ParquetTable(population)
    elif hasattr(population, "__dask_graph__") and hasattr(population, "columns"):
        table = DaskTable(population)
    else:
        return as_frame(population, "population")
    return table if table.is_large else as_frame(table.whole(), "population")


def is_parquet(path: FilePath) -> bool:
    """Whether a name is that of a Parquet file, or of a folder."""
    return as_path(path).is_dir() or as_path(path).suffix.lower() in (".parquet", ".pq")


class ParquetTable(LargeTable):
    """A file, or a folder of them whose subfolders may be named as `region=north`."""

    def __init__(self, path: FilePath) -> None:
        self._path = as_path(path).absolute()
        if not self._path.exists():
            raise DataError(f"There is no file or folder {path} for population.")
        if not is_parquet(path):
            raise DataError(f"population can be the name of Parquet only. Read {path} with bayes_sae.read_table.")
        optional("pyarrow", "A Parquet file")
        self._stamps = self._modified()
        with self._reading():
            self.rows, self.columns = self._dataset().count_rows(), self._dataset().schema.names

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from pyarrow import ArrowException

        try:
            yield
        except (ArrowException, OSError) as error:
            raise DataError(f"{self._path} is damaged, or holds something other than Parquet ({error}).") from error

    def _dataset(self) -> Any:
        from pyarrow import dataset

        with self._reading():
            return dataset.dataset(self._path, format="parquet", partitioning="hive")

    def _modified(self) -> dict[str, int]:
        return {name: os.stat(name).st_mtime_ns for name in self._dataset().files}

    def whole(self) -> pd.DataFrame:
        with self._reading():
            return self._dataset().to_table().to_pandas(ignore_metadata=True)

    def reduce(
        self, total: Callable[[pd.DataFrame], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        if not self._path.exists() or self._modified() != self._stamps:
            raise DataError(f"{self._path} has changed or gone since the model read it. Make the model again.")
        return merge_in_turn(map(total, self._pieces(self._known(columns))), merge)

    def _pieces(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Small files and row groups are gathered up, since each piece has a fixed cost."""
        gathered: list[pd.DataFrame] = []
        with tqdm(desc=_DOING, total=self.rows, unit=" rows", unit_scale=True, disable=None, leave=False) as bar:
            for frame in self._batches(columns):
                gathered.append(frame)
                bar.update(len(frame))
                if sum(map(len, gathered)) >= PIECE_ROWS / 2:
                    yield pd.concat(gathered, ignore_index=True)
                    gathered = []
        if sum(map(len, gathered)):
            yield pd.concat(gathered, ignore_index=True)

    def _batches(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """A file at a time, as a data set's own scanner reads far ahead of a slow consumer."""
        from pyarrow import dataset, parquet

        for fragment in self._dataset().get_fragments():
            keys = dataset.get_partition_keys(fragment.partition_expression)
            with self._reading(), parquet.ParquetFile(fragment.path, pre_buffer=False) as file:
                for batch in file.iter_batches(PIECE_ROWS, columns=[name for name in columns if name not in keys]):
                    frame = batch.to_pandas(ignore_metadata=True).reindex(range(batch.num_rows))
                    yield frame.assign(**keys).reindex(columns=columns)


class DaskTable(LargeTable):
    """Only the totals of its partitions leave the workers."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame if frame.index.name in (None, *frame.columns) else frame.reset_index()
        self.rows, self.columns = len(frame), list(self._frame.columns)

    def whole(self) -> pd.DataFrame:
        return self._frame.compute()

    def reduce(
        self, total: Callable[[pd.DataFrame], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        from dask import delayed

        parts = self._frame[self._known(columns)].to_delayed()
        tasks = [delayed(lambda part: _total_of(part, total, merge))(part) for part in parts]
        while len(tasks) > 1:
            tasks = [delayed(lambda *some: _merged(some, merge))(*tasks[i : i + 8]) for i in range(0, len(tasks), 8)]
        return _computed(tasks[0])[0]


def _total_of(
    part: pd.DataFrame, total: Callable[[pd.DataFrame], Total], merge: Callable[[Sequence[Total]], Total]
) -> list[Total]:
    """A list of one total, or of none for an empty partition."""
    pieces = (part.iloc[start : start + PIECE_ROWS] for start in range(0, len(part), PIECE_ROWS))
    return [merge_in_turn(map(total, pieces), merge)] if len(part) else []


def _merged(lists: Sequence[list[Total]], merge: Callable[[Sequence[Total]], Total]) -> list[Total]:
    totals = [total for some in lists for total in some]
    return [merge(totals)] if totals else []


def _computed(task: Any) -> Any:
    """On the caller's cluster if there is one, and otherwise by Dask's own scheduler."""
    from tqdm.dask import TqdmCallback

    try:
        from distributed import get_client, progress

        client = get_client()
    except (ImportError, ValueError):
        with TqdmCallback(tqdm_class=tqdm, desc=_DOING, disable=None, leave=False):
            return task.compute()
    future = client.compute(task)
    if sys.stderr.isatty() or "ipykernel" in sys.modules:
        progress(future, notebook=False)
    return future.result()
