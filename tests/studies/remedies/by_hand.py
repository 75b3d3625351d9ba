"""Makes a candidate's change in the text of a MATPOWER case, as a planner would."""

import csv
import re

COLUMNS = (
    *(
        "name",
        "action",
        "element",
        "from_bus",
        "to_bus",
        "bus",
        "r_pu",
        "x_pu",
        "b_pu",
        "rate_mva",
        "shunt_mvar",
    ),
    *("p_max_mw", "q_min_mvar", "q_max_mvar", "cost_usd_mwh", "failure_rate", "repair_h", "cost_per_year"),
)


def write_table(path, rows, columns=COLUMNS):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
    return path


class Case:
    """`elements` and `rates` are those of the table `elements` of the study without any change."""

    def __init__(self, path, elements):
        self.text = re.sub("%.*", "", path.read_text())
        self.rows = {name: self._matrix(name) for name in ("bus", "gen", "gencost", "branch")}
        self.source_row = {row["element"]: int(row["source_row"]) for row in elements}
        self.rates = {
            row["element"]: {name: row[name] for name in ("failure_rate", "repair_h")} for row in elements
        }

    def _matrix(self, name):
        body = re.search(rf"mpc\.{name} = \[(.*?)\]", self.text, re.S)[1]
        return [[*map(float, row.split())] for row in re.split("[;\n]", body) if row.strip()]

    def change(self, action, element="", **given):
        kind, rates = element.partition(":")[0], self.rates.get(element, {})
        old = element and self.rows["gen" if kind == "gen" else "branch"][self.source_row[element]]
        if action == "switch_in":
            old[7 if kind == "gen" else 10] = 1
        elif action == "uprate":
            old[5:8] = [rating * given["rate_mva"] / old[5] for rating in old[5:8]]
        elif action == "add_shunt":
            self._bus(given["bus"])[5] += given["shunt_mvar"]
        elif action == "duplicate" and kind == "gen":
            rates = self._add("gen", rates, [old[0], 0, 0, *old[3:]])
            self.rows["gencost"].append(self.rows["gencost"][self.source_row[element]])
        elif action == "duplicate":
            rates = self._add(kind, rates, list(old))
        elif action == "add_line":
            values = [given[name] for name in ("from_bus", "to_bus", "r_pu", "x_pu", "b_pu", "rate_mva")]
            rates = self._add("line", {}, [*values, 0, 0, 0, 0, 1, -360, 360])
        elif action == "add_unit":
            bus, limits = self._bus(given["bus"]), [given["q_max_mvar"], given["q_min_mvar"]]
            bus[1] = max(bus[1], 2)
            rates = self._add("gen", {}, [bus[0], 0, 0, *limits, bus[7], 100, 1, given["p_max_mw"], 0])
            self.rows["gencost"].append([2, 0, 0, 3, 0, given["cost_usd_mwh"], 0])
        rates.update({name: given[name] for name in ("failure_rate", "repair_h") if name in given})

    def _bus(self, number):
        return next(row for row in self.rows["bus"] if row[0] == number)

    def _add(self, kind, rates, row):
        table = self.rows["gen" if kind == "gen" else "branch"]
        table.append(row + [0] * (len(table[0]) - len(row)))
        count = sum(element.startswith(kind) for element in self.rates)
        return self.rates.setdefault(f"{kind}:{count}", dict(rates))

    def write(self, stem):
        """Gives the settings that name the new files."""
        text = re.sub(r"mpc\.(gen|branch)_name = \{.*?\};", "", self.text, flags=re.S)
        for name, rows in self.rows.items():
            body = "".join(" ".join(map(repr, row)) + ";\n" for row in rows)
            text = re.sub(rf"(?<=mpc\.{name} = \[).*?(?=\])", f"\n{body}", text, flags=re.S)
        stem.with_suffix(".m").write_text(text)
        rates = [{"element": element, **values} for element, values in self.rates.items() if values]
        write_table(stem.with_suffix(".csv"), rates, ("element", "failure_rate", "repair_h"))
        return {"grid.source": stem.with_suffix(".m"), "reliability.file": stem.with_suffix(".csv")}
