"""The options that analyses of surveys share."""

from typing import Annotated

from crcdsl.core.arguments import check_share
from crcdsl.core.method import MethodOptions
from crcdsl.core.options import Help, Level

OutcomeColumn = Annotated[str, Help("A column of 1/0 or yes/no.", "COL")]
Positive = Annotated[object, Help("An outcome that counts. Repeat it.", "VALUE", "repeated")]


class SurveyOptions(MethodOptions):
    where: Annotated[str | None, Help("Report on those who meet this condition.", "SQL")] = None
    level: Level = 0.95

    def check(self) -> None:
        check_share("The level", self.level, 0.95)
