"""A reader study as a padded tensor of scores with its labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrmc_jax.errors import InputError
from mrmc_jax.study.arrays import tensor_from_array
from mrmc_jax.study.reading.capacity import AXES, check_table_size
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.columns import make_request
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.tensor import Tensor, tensor_from_table
from mrmc_jax.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The readings of a multi-reader multi-case study.

    Make one with `read_study`, `Study.from_frame` or `Study.from_scores`. Labels are text in natural
    order (r2 before r10), so the order of the rows never changes a result, and each has a reading.

    Attributes:
        scores: float64, with the axes (reader, case, modality), and a fourth for replicates if the study
            has them. NaN where there is no reading.
        mask: True where there is a reading.
        readers, cases, modalities, replicates: The labels of each axis; no replicates without that axis.
        left_out: How many rows or cells of the input were not readings, by reason.
        notes: What was assumed or noticed in the input, as sentences to show with the results.
        source: The name of the file, if there was one.
        checksum: The SHA-256 of the bytes that were read, in hexadecimal.
        clusters: The label of each case's cluster; none if the cases are independent.
    """

    scores: np.ndarray
    mask: np.ndarray
    readers: tuple[str, ...]
    cases: tuple[str, ...]
    modalities: tuple[str, ...]
    replicates: tuple[str, ...] = ()
    left_out: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: str | None = None
    checksum: str | None = None
    clusters: tuple[str, ...] = ()

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        reader: str | None = None,
        case: str | None = None,
        modality: str | None = None,
        score: str | None = None,
        replicate: str | None = None,
        cluster: str | None = None,
        linked: bool = False,
        reader_columns: str | Sequence[str] | None = None,
        modality_columns: str | Sequence[str] | None = None,
        decimal: str | None = None,
    ) -> "Study":
        """Make a study from a table with one score a row, or one column per reader or per modality.

        Args:
            frame: The table, which is not changed. Named levels of its index count as columns.
            reader, case, modality, score, replicate: Names of columns. Those called so, or `readerID` and
                the like, are found in any letter case without being named.
            cluster: The column that says which cases belong together, such as a patient's lesions. Case labels need
                then be unique only within a cluster. A wide table with no case column has a case in each row.
            linked: A replicate is one occasion for all readers and modalities, and the true value may change between
                occasions. Each occasion becomes a case, and each case a cluster.
            reader_columns, modality_columns: The score columns of a wide table: a list of names, or a
                shell pattern or regular expression that matches their whole names.
            decimal: "." or ",", for scores held as text where the mark is ambiguous.

        Returns:
            The `Study`.

        Raises:
            InputError: The table cannot be read in exactly one way. Rows are counted from 0.
        """
        request = make_request(
            reader_columns,
            modality_columns,
            linked,
            reader=reader,
            case=case,
            modality=modality,
            score=score,
            replicate=replicate,
            cluster=cluster,
        )
        return cls._from_tensor(tensor_from_table(_frame_table(frame), request, decimal))

    @classmethod
    def from_scores(
        cls,
        scores: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        modalities: Iterable[str] | None = None,
        clusters: ArrayLike | None = None,
    ) -> "Study":
        """Make a study from a copy of a NumPy or JAX array, with readers r1, r2... and cases c1, c2...

        Args:
            scores: Axes (reader, case, modality) or (reader, case, modality, replicate).
            mask: True where there is a reading; by default, wherever the score is not NaN.
            modalities: Names along the third axis; by default A, B... The study holds them, with their
                scores, in natural order.
            clusters: One label for each case. Cases with the same label are not independent.

        Returns:
            The `Study`.
        """
        return cls._from_tensor(tensor_from_array(scores, mask, modalities, clusters))

    @classmethod
    def _from_tensor(cls, tensor: Tensor, source: str | None = None, checksum: str | None = None) -> "Study":
        readers, cases, modalities, *replicates = tensor.labels
        return cls(
            scores=tensor.scores,
            mask=~np.isnan(tensor.scores),
            readers=readers,
            cases=cases,
            modalities=modalities,
            replicates=replicates[0] if replicates else (),
            left_out=tensor.left_out,
            notes=tuple(tensor.notes),
            source=source,
            checksum=checksum,
            clusters=tensor.clusters,
        )

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame with one row a reading: reader, case, modality, replicate if any, score, and cluster if any."""
        labels = (self.readers, self.cases, self.modalities, self.replicates)
        columns = {
            axis: np.array(names, dtype=object)[positions]
            for axis, names, positions in zip(AXES, labels, np.nonzero(self.mask), strict=False)
        }
        columns["score"] = self.scores[self.mask]
        if self.clusters:
            columns["cluster"] = np.array(self.clusters, dtype=object)[np.nonzero(self.mask)[1]]
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        sizes = " × ".join(counted(size, axis) for size, axis in zip(self.scores.shape, AXES, strict=False))
        if self.clusters:
            sizes += f", {counted(len(set(self.clusters)), 'cluster')}"
        source = f", from {self.source}" if self.source else ""
        return f"Study({sizes}, {counted(int(self.mask.sum()), 'reading')}{source})"


def _frame_table(frame: pd.DataFrame) -> CellTable:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Expected a pandas DataFrame, not {type(frame).__name__}. "
            "Use read_study for a file, and Study.from_scores for an array."
        )
    if frame.columns.nlevels > 1:
        raise InputError("The table has several levels of column names. Reduce them to one.")
    check_table_size(frame.size)
    names = [cell_text(name) for name in frame.columns]
    series = [column for _, column in frame.items()]
    for level, name in enumerate(map(cell_text, frame.index.names)):
        if name and name not in names:
            names.append(name)
            series.append(frame.index.get_level_values(level))
    columns = [
        [None if absent else cell for cell, absent in zip(column.tolist(), column.isna().tolist(), strict=True)]
        for column in series
    ]
    return CellTable(names, columns, frame.index, from_frame=True)
