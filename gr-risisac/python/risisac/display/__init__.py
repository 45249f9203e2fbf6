"""The picture that the live display draws with Qt and that `--plot` saves with Matplotlib."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {"figure": "save_figure", "history": "History Moment", "picture": "Composer Picture"}
)
