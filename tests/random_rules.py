"""Small random rules, as source text, full of the arithmetic on which numba and Python differ."""

import random

_WHOLE = [
    "round.number",
    "int(round.number)",
    "round.wins[0]",
    "int(round.wins[1])",
    "2",
    "-3",
    "n",
]
_REAL = ["round.bids[0]", "round.bids[-1]", "round.last[1]", "0.25", "round.random.uniform()", "x"]
_STATEMENTS = [
    "x = {real}",
    "x += {real}",
    "n = {whole}",
    "n *= {whole}",
    "if {flag}:\n        y = {real}\n    if {flag}:\n        x = y",
    "for at in range(int(round.wins[0]) % 3):\n        n = n * {whole} + at",
    "try:\n        x = {real}\n    except Exception:\n        x = 0.5",
    "round.last = {array}",
    "round.last += {array}",
    "before = round.last\n    round.last = {array}\n    x += before[0]",
    "before = round.last\n    before[0] += {real}",
    "round.memory[0] = 1\n    round.memory[1:] += round.memory[:-1]\n    x += round.memory[2]",
    "x += round.bids[{array} > 0.4].sum()",
]
_FORMS = {
    "whole": [
        "({whole} * {whole})",
        "({whole} - {whole})",
        "({whole} // {whole})",
        "({whole} % 7)",
        "(3 ** int(round.number) % 5)",
        "(1 << int(round.number))",
        "({flag} + {flag})",
        "int({real})",
    ],
    "real": [
        "({real} * {real})",
        "({real} / {whole})",
        "({real} - {whole})",
        "(2 ** -int(round.wins[0]))",
        "(1 / 10 ** int(round.number))",
        "min({real}, {whole})",
        "math.log({real})",
        "math.sqrt({real})",
        "({real} if {flag} else {real})",
        "{array}.max()",
        "round.random.normal()",
    ],
    "flag": ["({real} > {real})", "({whole} == {whole})", "(round.number > 3)"],
    "array": ["(round.bids * {real})", "np.maximum(round.last, round.bids)", "round.last[::-1]"],
}
_LEAVES = {
    "whole": _WHOLE,
    "real": _REAL,
    "flag": ["(round.bids[0] > 0.5)"],
    "array": ["round.bids"],
}


class _Filler(dict):
    def __init__(self, choices, depth):
        self.choices, self.depth = choices, depth

    def __missing__(self, kind):
        if not self.depth or self.choices.random() < 0.3:
            return self.choices.choice(_LEAVES[kind])
        return self.choices.choice(_FORMS[kind]).format_map(_Filler(self.choices, self.depth - 1))


def random_rule(seed):
    """Return the source of `rule(round)`, which needs `per_bidder="last"` and `memory=3`."""
    choices = random.Random(seed)
    body = [each.format_map(_Filler(choices, 2)) for each in choices.sample(_STATEMENTS, 4)]
    lines = ["x, n = 0.5, 1", *body, "return 0, float(x + n % 11)"]
    return "def rule(round):\n" + "".join(f"    {line}\n" for line in lines)
