"""Published figures, to print beside ours. The tables are those of Singh and Gupta (2026)."""

from typing import NamedTuple


class Row(NamedTuple):
    carbon_kg: float
    tardiness_penalty: float
    energy_kwh: float
    makespan: float
    seconds: float
    gap_percent: float


TABLE_2 = {
    "sm01_1": Row(140.70, 0.00, 140.98, 157.00, 0.81, 2.87),
    "sm01_3": Row(142.32, 0.00, 142.61, 159.00, 0.80, 2.92),
    "sm02_2": Row(297.30, 17.26, 297.90, 217.00, 1.41, 4.23),
    "sm03_1": Row(739.73, 478.14, 741.21, 428.00, 3.62, 7.56),
    "sm04_5": Row(1499.46, 3093.06, 1502.46, 864.00, 8.55, 11.34),
    "med01_2": Row(145.73, 0.00, 146.03, 148.00, 0.52, 2.18),
    "med02_1": Row(297.84, 2.07, 298.44, 160.00, 1.59, 4.67),
    "med02_5": Row(302.71, 5.10, 303.32, 173.00, 1.67, 5.89),
    "med03_3": Row(773.86, 246.11, 775.41, 286.00, 4.43, 8.92),
    "med04_5": Row(1580.71, 1685.21, 1583.88, 589.00, 10.51, 12.78),
    "lar01_1": Row(142.18, 0.00, 142.47, 122.00, 1.00, 2.43),
    "lar02_3": Row(272.26, 0.07, 272.81, 177.00, 1.33, 6.12),
    "lar03_2": Row(691.81, 98.43, 693.19, 283.00, 5.57, 9.45),
    "lar04_1": Row(1387.07, 1170.23, 1389.85, 506.00, 9.39, 13.21),
    "lar04_5": Row(1438.07, 1180.54, 1440.95, 503.00, 9.95, 13.67),
}

TABLE_3_INSTANCE = "sm02_3"
TABLE_3 = {  # by carbon weight
    1.0: Row(278.3329, 44.82, 278.8907, 262, 1.07, 4.87),
    0.8: Row(281.3272, 33.76, 281.8910, 233, 1.07, 4.52),
    0.7: Row(280.4681, 45.38, 281.0302, 256, 1.10, 4.91),
    0.5: Row(287.2771, 9.04, 287.8528, 196, 1.77, 4.23),
    0.3: Row(289.3713, 10.24, 289.9512, 208, 1.17, 4.35),
    0.2: Row(280.1544, 13.04, 280.7158, 206, 1.03, 4.41),
    0.0: Row(286.8900, 7.88, 287.4600, 183, 1.04, 4.19),
}

WHY_ROWS_DIFFER = (
    "The paper's power draws and due dates were not published. Ours are drawn from the same ranges, "
    "so carbon and tardiness differ from its rows; the gaps are the figures to compare."
)


class MakespanSet(NamedTuple):
    files: str  # with the instance's number, from 1
    best_known: str  # makespans, in order
    daniel_greedy: float  # mean % above them
    daniel_sampled: float

    def targets(self) -> dict[str, int]:
        return {self.files.format(number): int(value) for number, value in enumerate(self.best_known.split(), 1)}


MAKESPAN_SETS = {
    "mk": MakespanSet(
        "brandimarte/mk{:02}.txt",
        "40 26 204 60 172 57 139 523 307 193",
        13.2,
        9.2,
    ),
    "edata": MakespanSet(
        "hurink/edata/la{:02}.txt",
        "609 655 550 568 503 833 762 845 878 866 1103 960 1053 1123 1111 892 707 842 796 857 "
        "1009 880 950 908 936 1106 1181 1142 1107 1188 1532 1698 1547 1599 1736 1160 1397 1141 1184 1144",
        14.7,
        9.0,
    ),
    "rdata": MakespanSet(
        "hurink/rdata/la{:02}.txt",
        "570 529 477 502 457 799 749 765 853 804 1071 936 1038 1070 1089 717 646 666 700 756 "
        "825 753 831 795 779 1057 1085 1076 994 1071 1520 1657 1497 1535 1549 1023 1062 954 1011 955",
        11.9,
        5.4,
    ),
    "vdata": MakespanSet(
        "hurink/vdata/la{:02}.txt",
        "570 529 477 502 457 799 749 765 853 804 1071 936 1038 1070 1089 717 646 663 617 756 "
        "800 733 809 773 751 1052 1084 1069 993 1068 1520 1657 1497 1535 1549 948 986 943 922 955",
        3.4,
        0.8,
    ),
}
SOURCES = (
    "Best known makespans: github.com/ScheduleOpt/benchmarks at 79f0edc (CC BY-SA 4.0). "
    "DANIEL: Wang, Wang, Sun, Deng and Chen, IEEE TNNLS 2023, from the results in github.com/wrqccc/FJSP-DRL "
    "at 2cf81b1, with its best checkpoint for each set."
)
