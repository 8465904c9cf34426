"""Random tables with awkward names and cells, in every shape and format, each with its right reading."""

import csv
import io
import json
import random
from dataclasses import dataclass, field

import numpy as np

from tests.deploy.tables.samples import parquet, xlsx

PLAIN = ["ann", "bob", "cy", "dee", "eve", "fay", "gus"]
AWKWARD = [
    *("#1", "# a", "% b", "%c", "a;b", "1;2", "3;4", "p,q", "5,6", "a|7", "a b", "1 2", "room 3", "a\tb"),
    *("NA", "nan", "None", "-", "007", "12", "0.5", "1e5", "2031-02-03", "20310203", "10:15", "(m)", "[a]"),
    *('say "hi"', "it's", "Zoé", "東京", "a\nb", "node", "name", "model", "value", "data", "Total", "Mean"),
]
HEADINGS = [
    ["x", "y", "z"],
    ["lat (deg)", "lon (deg)", "height"],
    ["a;b", "c,d", "e|f"],
    ["% fat", "% salt", "# of eggs"],
    ["0.05", "0.5", "0.95"],
    ["2030", "2031", "2032"],
    ["0", "1", "2"],
    ["NA", "EU", "temp 2"],
]
REMARKS = ["fine", "a;b", "1;2", "see p, q", "3,4", "a|b", "on 2 legs", "# no", None]
COMMENTS = ["made by a script", "rate: 10 Hz", "a, b; c", "1 2 3", "run 2", "", "it's 5,5", "two words"]


@dataclass
class Case:
    content: bytes | dict
    options: dict
    instances: dict
    columns: list | None
    """None where the file holds no names for them."""
    name: str = "in.csv"
    form: list = field(default_factory=list)

    def is_read_as(self, table):
        """Spaces in names may differ, and so may a comment's mark before the first heading."""

        def spaced(instances):
            return {
                " ".join(day.split()): spaced(x) if type(x) is dict else x for day, x in instances.items()
            }

        def bare(columns):
            return [columns[0].lstrip("#% "), *columns[1:]]

        named = self.columns is None or bare(self.columns) == bare(table.columns)
        return named and spaced(self.instances) == spaced(table.instances)


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.form = []

    def chance(self, probability):
        return self.random.random() < probability

    def choose(self, *choices):
        self.form.append(choice := self.random.choice(choices))
        return choice

    def names(self, count, plain):
        return self.random.sample(AWKWARD + plain if self.chance(0.5) else plain, count)

    def number(self, kind):
        value = self.random.uniform(-50, 900)
        kinds = [round(value, 1), round(value, 3), value, round(value), value * 1e-9, value * 1e4]
        return float(f"{kinds[kind]:.15g}")  # As many digits as a workbook holds.

    def case(self):
        shape = self.choose(
            "plain", "plain", "bare", "long", "wide", "turned", "files", "hub", "log", "array"
        )
        kind, dim = self.random.randrange(6), self.random.randint(1, 3)
        columns = self.random.choice(HEADINGS if self.chance(0.5) else HEADINGS[:1])[:dim]
        nodes = self.names(self.random.randint(3, 6), PLAIN)
        if shape in ("files", "hub", "wide"):
            nodes = PLAIN[: len(nodes)]
        if shape == "turned":
            nodes = [node for node in nodes if node != "node"]  # JSON and Parquet cannot repeat a heading.
        single = shape in ("turned", "bare", "array") or (shape == "plain" and self.chance(0.5))
        days = ["default"] if single else self.names(2, ["mon", "tue", "wed"])
        truth = {day: {node: tuple(self.number(kind) for _ in columns) for node in nodes} for day in days}
        case = getattr(self, shape)(truth, columns)
        case.form = self.form
        return case

    def plain(self, truth, columns):
        label = self.choose("node", "node", "name", "expert")
        rows = [["instance", label, *columns]]
        rows += [[day, node, *vector] for day in truth for node, vector in truth[day].items()]
        options = {"node_column": label} if label == "expert" and self.chance(0.5) else {}
        if self.chance(0.2):
            row = self.random.choice(rows[2:])
            del truth[row[0]][row[1]]
            row[-1], options["skip_incomplete"] = self.choose(None, "NA", "nan"), True
        if self.chance(0.3):
            remarks = self.random.sample(REMARKS, self.random.randint(1, 3))
            rows = [[*rows[0], "remark"], *([*row, self.random.choice(remarks)] for row in rows[1:])]
            options["columns"] = columns
        return self.saved([row["default" in truth :] for row in rows], options, truth, columns)

    def bare(self, truth, _):
        rows = [[node, *vector] for node, vector in truth["default"].items()]
        if self.choose("named", "unnamed") == "unnamed":
            rows, truth = [row[1:] for row in rows], self.numbered(truth)
        return self.saved(rows, {}, truth, None, headed=False)

    def array(self, truth, _):
        save = getattr(np, self.choose("save", "savez", "savez_compressed", "savetxt"))
        save(file := io.BytesIO(), np.array(list(truth["default"].values())))
        return Case(file.getvalue(), {}, self.numbered(truth), None)

    def numbered(self, truth):
        return {"default": {f"node{at}": vector for at, vector in enumerate(truth["default"].values())}}

    def values(self, truth, columns):
        return [
            [d, n, *pair] for d in truth for n in truth[d] for pair in zip(columns, truth[d][n], strict=True)
        ]

    def long(self, truth, columns):
        rows, options = self.values(truth, columns), {"coordinate_column": "axis", "columns": columns}
        if len(columns) > 1 and self.chance(0.4):
            day, node, *_ = rows.pop(0)
            truth[day][node], options["absent"] = (0, *truth[day][node][1:]), "zero"
        self.random.shuffle(rows)
        return self.saved([["instance", "node", "axis", "value"], *rows], options, truth, columns)

    def wide(self, truth, columns):
        nodes = list(next(iter(truth.values())))
        rows = [["instance", *(f"{node}_{column}" for node in nodes for column in columns)]]
        rows += [[day, *(x for vector in truth[day].values() for x in vector)] for day in truth]
        return self.saved(rows, {"nodes_in_columns": nodes}, truth, columns)

    def turned(self, truth, columns):
        rows = [["node", *columns], *([node, *vector] for node, vector in truth["default"].items())]
        return self.saved(list(map(list, zip(*rows, strict=True))), {"transpose": True}, truth, columns)

    def log(self, truth, columns):
        stamp = self.choose("2031-02-0{} 10:00:0{}", "2031020{}", "2031020{}10000{}", "2031020{}100{}")
        rows, periods = [["time", "sensor", *columns]], {}
        for day, inputs in enumerate(truth.values(), start=1):
            periods[f"2031-02-0{day} 00:00:00"] = inputs
            rows += [[stamp.format(day, at), node, *inputs[node]] for at, node in enumerate(inputs)]
        options = {"instance_column": "time", "node_column": "sensor", "time_bucket": 86400}
        return self.saved(rows, options, periods, columns)

    def files(self, truth, columns):
        files = {}
        for node in next(iter(truth.values())):
            saved = self.saved([["instance", *columns], *([day, *truth[day][node]] for day in truth)])
            files[saved.name.replace("in.", f"log-{node}.")] = saved.content
        return Case(files, {}, truth, columns)

    def hub(self, truth, columns):
        """Each team has a file for each round."""
        path, files = (
            self.choose("{0}/{1}-{0}", "{0}/{1}", "{1}/{0}", "{1}-{0}", "{0}/{1}/out", "{0}/r{2}"),
            {},
        )
        for number, day in enumerate(truth, start=1):
            for node, vector in truth[day].items():
                rows = [[day, *pair] for pair in zip(columns, vector, strict=True)]
                saved = self.saved([["instance", "axis", "value"], *rows])
                stem = path.format(node, f"2031-02-0{number}", number)
                files[saved.name.replace("in.", f"{stem}.")] = saved.content
        return Case(files, {"coordinate_column": "axis"}, truth, columns)

    def saved(self, rows, options=None, truth=None, columns=None, headed=True):
        formats = ["csv"] * 6 + ["xlsx", "json"] + ["parquet", "jsonl"] * headed
        suffix = self.choose(*formats)
        if suffix in ("json", "jsonl"):
            content = self.json(rows, suffix, headed).encode()
        else:
            content = (
                xlsx(rows)
                if suffix == "xlsx"
                else parquet(rows)
                if suffix == "parquet"
                else self.text(rows, headed)
            )
        return Case(content, options, truth, columns, f"in.{suffix}")

    def json(self, rows, suffix, headed):
        records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
        if suffix == "jsonl":
            return "\n".join(map(json.dumps, records))
        forms = {"rows": rows, "records": records, "split": {"columns": rows[0], "data": rows[1:]}}
        return json.dumps(forms[self.choose(*forms) if headed else "rows"])

    def text(self, rows, headed):
        delimiter, mark = self.choose(*",,;\t| "), self.random.choice("#%")
        if delimiter != "," and self.chance(0.3):
            rows = [[str(x).replace(".", ",") if isinstance(x, float) else x for x in row] for row in rows]
        if delimiter == " ":
            rows = [["NA" if cell is None else cell for cell in row] for row in rows]
        lines, quoting = (
            [],
            self.random.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        )
        for row in rows:
            csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
            lines.append(line.getvalue().rstrip("\r\n"))
        if headed and '"' not in lines[0] and self.chance(0.15):
            lines[0] = f"{mark} {lines[0]}"
        for _ in range(self.random.choice([0, 0, 1, 3])):
            lines.insert(self.random.choice([0, 0, 2, len(lines)]), f"{mark} {self.random.choice(COMMENTS)}")
        if self.chance(0.1):
            lines.insert(
                0,
                self.random.choice(["Readings", "Readings of the lab", "Readings, week three"][: 2 + headed]),
            )
        ending, encoding = (
            self.random.choice(["\n", "\r\n"]),
            self.random.choice(["utf-8", "utf-8-sig", "utf-16"]),
        )
        return (ending.join(lines) + ending).encode(encoding)
