"""Random window functions, each of which has only one right answer."""

from .expressions import Expressions
from .forms import POSITIONAL
from .model import Kind, Value, listed

STARTS = ["UNBOUNDED PRECEDING", "2 PRECEDING", "CURRENT ROW"]
ENDS = ["CURRENT ROW", "1 FOLLOWING", "UNBOUNDED FOLLOWING"]
FRAMES = [f"{start} AND {end}" for start in STARTS for end in ENDS]
FRAMES += ["3 PRECEDING AND 1 PRECEDING", "1 FOLLOWING AND 2 FOLLOWING"]

# Some functions take time in proportion to the frame for each row.
MOST_ROWS_FOR_ANY_FRAME = 500


def windows(make: Expressions) -> list[Value]:
    # Without a key, equal rows tie. Two functions might number them differently.
    count = 1 + make.dice.below(3)
    return [window(make.plain(), n == 0 or bool(make.over.key)) for n in range(count)]


def window(make: Expressions, may_be_positional: bool) -> Value:
    dice, over = make.dice, make.over
    with dice.part("window"):
        keys = [make.key() for _ in range(dice.pick([0, 1, 1, 2]))]
        partition = f"PARTITION BY {listed(keys)} " if keys else ""
        order = [make.key() for _ in range(1 + dice.below(2))]
        frames = FRAMES
        if over.rows > MOST_ROWS_FOR_ANY_FRAME:
            frames = [it for it in FRAMES if "UNBOUNDED FOLLOWING" not in it]
        frame = dice.pick(frames)

        def clause(order: list[Value], frame: str = "") -> str:
            with dice.part("order"):
                keys = ", ".join(key.sql + make.direction() for key in dict.fromkeys(order))
            return f" OVER ({partition}ORDER BY {keys}{frame})"

        total = order + list(over.key or over.columns)
        match dice.below(8 if may_be_positional else 4):
            case 0:
                return make.aggregate(f" OVER ({partition.strip()})")
            case 1:
                return Value(dice.pick(["rank()", "dense_rank()"]) + clause(order), Kind.RANK)
            case 2:
                return make.aggregate(clause(order))
            case 3 if over.rows <= MOST_ROWS_FOR_ANY_FRAME:
                if dice.chance(50):
                    return make.aggregate(clause(order, f" GROUPS BETWEEN {frame}"))
                number = dice.pick(over.of(Kind.INT) or [Value("1 + 1", Kind.INT)])
                return make.aggregate(clause([number], f" RANGE BETWEEN {frame}"))
            case 3:
                return make.aggregate(clause(order))
            case 4:
                return make.aggregate(clause(total, f" ROWS BETWEEN {frame}"))
        (template, gives), kind = dice.pick(POSITIONAL), make.kind()
        if dice.chance(20) and not gives:
            # The brackets keep Hangar's parser from giving the words to a call in the argument.
            template = template.replace("{t}", "({t})")[:-1] + " IGNORE NULLS)"
        sql = make.fill(template, kind, 1)
        framed = dice.chance(60) and "_value" in template
        sql += clause(total, f" ROWS BETWEEN {frame}" if framed else "")
        return Value(sql, gives or kind)
