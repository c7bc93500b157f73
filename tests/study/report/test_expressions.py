import math
from functools import partial

from multilevel_pf import models
from multilevel_pf.study.report.expressions import expression_of


def test_the_built_in_models_read_as_in_the_paper():
    assert expression_of(models.ou().drift) == "theta * (mu - x)"
    assert expression_of(models.nlm().diffusion) == "sigma / sqrt(1 + x * x)"
    assert expression_of(models.gbm().log_density) == "normal(y, log(x), tau2)"


def test_lambdas_on_one_line_are_told_apart():
    functions = (lambda x, q: q.a * math.sin(x), lambda x, p: -x, lambda x, p: 1.0)
    assert [expression_of(function) for function in functions] == ["a * sin(x)", "-x", "1.0"]


def test_what_is_not_one_expression_goes_by_its_name():
    def clipped(x, p):
        x = max(x, 0)
        return x

    assert expression_of(clipped) == "clipped(...)"
    assert expression_of(partial(clipped)) == "partial(...)"
    assert expression_of(eval("lambda x, p: x")) == "<lambda>(...)"
