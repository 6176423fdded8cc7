"""Compares the results of seeded random queries with DuckDB's, in the SQL that both understand."""

import io
import json
import random

import pyarrow as pa
import pyarrow.csv
import pytest

from harness.queries import CSV, LINES, PARQUET, SelectSource, parquet

WORDS = ["", "a", "ab", "Ab", " b ", "é", "a%", "b,c", 'q"', "zebra"]
COMPARISONS = ["=", "<>", "!=", "<", "<=", ">", ">="]


class Grammar(random.Random):
    """Generates random queries. `{/}` stands for integer division, which DuckDB spells `//`."""

    def one_of(self, depth, leaves, *forms):
        """In a form, N, F, T and B stand for an integer, a float, a text and a condition."""
        if depth <= 0 or self.random() < 0.2:
            return self.choice(leaves)
        parts = {"N": self.integer, "F": self.real, "T": self.text, "B": self.condition}
        parts["?"] = lambda _: self.choice(COMPARISONS)
        words = self.choice(forms).split()
        return "(" + " ".join(parts[word](depth - 1) if word in parts else word for word in words) + ")"

    def integer(self, depth):
        return self.one_of(
            depth,
            ["id + 0", "CAST(n AS INT)", str(self.randint(-5, 60))],
            *["N + N", "N - N * N", "- N", "N {/} NULLIF( N , 0)", "N % 7", "CHAR_LENGTH( T )"],
            *["COALESCE( N , N )", "CASE WHEN B THEN N ELSE N END", "CASE N WHEN N THEN N END"],
        )

    def real(self, depth):
        return self.one_of(depth, ["CAST(x AS DOUBLE)"], "F + N", "F * 0.5", "F / 4", "F - F")

    def text(self, depth):
        return self.one_of(
            depth,
            ["w", f"'{self.choice(WORDS)}'"],
            *["UPPER( T )", "LOWER( T )", "TRIM( T )", "TRIM(LEADING 'ab' FROM T )", "NULLIF( T , T )"],
            *[f"SUBSTRING( T FROM {self.randint(1, 3)} FOR {self.randint(0, 3)})", "CAST( N AS VARCHAR)"],
        )

    def condition(self, depth):
        low, comparison = self.randint(-5, 60), self.choice(COMPARISONS)
        pattern = "".join(self.choices("ab%_é", k=self.randint(0, 4)))
        return self.one_of(
            depth,
            [
                *[f"id {comparison} {low}", f"{low} {comparison} n", f"x {comparison} {low / 4}"],
                *[
                    f"w {comparison} '{self.choice(WORDS)}'",
                    f"id BETWEEN {low} AND {low + 9}",
                    f"n IN ({low}, 3, 1)",
                ],
            ],
            *["B AND B", "B OR B AND B", "NOT B", "NOT B OR B", "N ? N", "F ? N", "T ? T", "N IS NULL"],
            *["N NOT BETWEEN N AND N", "N IN ( N , N )", "T NOT IN ('a', 'é')", f"T LIKE '{pattern}'"],
        )

    def query(self):
        if self.random() < 0.3:
            columns = ["COUNT(*)", f"COUNT({self.text(2)})", f"AVG({self.real(2)})"]
            columns += [f"{name}({self.integer(2)})" for name in ["SUM", "MIN", "MAX"]]
        else:
            columns = [self.integer(3), self.real(2), self.text(3), self.condition(3)]
        listed = ", ".join(f"{column} AS c{at}" for at, column in enumerate(columns))
        return f"SELECT {listed} FROM S3Object WHERE {self.condition(2)} LIMIT {self.randint(1, 80)}"


@pytest.mark.parametrize("kind", [CSV, LINES, PARQUET], ids=["csv", "json", "parquet"])
def test_random_queries_agree_with_duckdb(node, database, kind):
    grammar = Grammar(1)
    rows = [
        {
            "id": number,
            "n": grammar.choice([None, grammar.randint(-9, 9)]),
            "x": grammar.choice([None, number / 4, -number / 8]),
            "w": grammar.choice(WORDS),
        }
        for number in range(60)
    ]
    table, csv = pa.Table.from_pylist(rows), io.BytesIO()
    pyarrow.csv.write_csv(table, csv)
    bodies = {
        "CSV": csv.getvalue(),
        "JSON": "\n".join(map(json.dumps, rows)),
        "Parquet": parquet(table, row_group_size=4),
    }
    source = SelectSource(node.boto3(), bodies[next(iter(kind))], kind)
    database.register("given", table)
    database.execute("CREATE TABLE S3Object AS FROM given")
    compared = 0
    for query in (grammar.query() for _ in range(400)):
        expected = database.execute(query.replace("{/}", "//")).fetchall()
        found = [tuple(row.values()) for row in source.rows(query.replace("{/}", "/"))]
        assert found == expected, query
        compared += len(found)
    assert compared > 3000
