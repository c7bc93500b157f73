"""The error of a model's own code."""


class ModelError(ValueError):
    """A model's function cannot be compiled, or gave a value that is not a number.

    Examples:
        >>> from dataclasses import replace
        >>> broken = replace(mlpf.models.ou(), diffusion=lambda x, p: p.sigm)
        >>> try:
        ...     mlpf.estimate(broken, [0.1])
        ... except mlpf.ModelError as error:
        ...     print(str(error)[:54])
        cannot compile diffusion: there is no parameter 'sigm'
    """
