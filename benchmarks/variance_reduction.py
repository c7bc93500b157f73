"""What quasi-random points, a guide and looking ahead are each worth, by model and by dimension."""

from support.cases import PAPER, TITLES, case, components
from support.efficiency import TECHNIQUES, measure, problem_of
from support.environments import one_core
from support.markdown_tables import figure, print_table
from support.options import parse

from multilevel_pf._filters.options import FilterShape

SHAPE = FilterShape(3, 512, False)
COLLAPSED = 4  # past this variance, more particles no longer lower it in proportion
HEADER = ["Plain's variance", *list(TECHNIQUES)[1:], "Both / guided"]


def gains(model, data, repeats, blocks):
    problem = problem_of(model, data)
    found = {
        title: measure(problem, SHAPE, options, repeats, blocks)
        for title, options in TECHNIQUES.items()
    }
    cost = {title: each.variance * each.seconds for title, each in found.items()}
    shown = {title: cost["Plain"] / cost[title] for title in cost} | {
        "Plain": found["Plain"].variance
    }
    cells = [figure(shown[title]) + "†" * int(found[title].variance > COLLAPSED) for title in shown]
    return [*cells, cost["Guided"] / cost["Both"]]


def by_dimension(repeats):
    for count in (1, 2, 3, 4, 6, 8, 12):
        own = components(count)
        yield [count, *gains(own.model, own.data(1), repeats, 5)]


def by_model(repeats):
    for name in (*PAPER, "sharp", "flu", "theophylline"):
        own, blocks = case(name), 5 if name in (*PAPER, "sharp") else 1
        data = next(iter(own.data(1).values())) if name == "theophylline" else own.data(1)
        title = TITLES[name] + ", first subject" * (name == "theophylline")
        yield [title, *gains(own.model, data, repeats * 5 // blocks, blocks)]


if __name__ == "__main__":
    options = parse(__doc__, ["dimensions", "models"], repeats=(40, "of each filter"))
    method = (
        f"The plain filter's variance × CPU time over each other's, at level {SHAPE.level} with "
        f"{SHAPE.particles} particles; guides are built beforehand. "
        f"† has a variance over {COLLAPSED}: its cloud may have "
        "collapsed, and the variance then understates the work that it needs."
    )
    with one_core():
        if "dimensions" in options.only:
            rows = by_dimension(options.repeats)
            print_table("Independent OU components", method, ["Components", *HEADER], rows)
        if "models" in options.only:
            print_table("Other models", method, ["Model", *HEADER], by_model(options.repeats))
