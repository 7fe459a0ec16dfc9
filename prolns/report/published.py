"""This module holds published figures, to print beside ours. The tables are those of Singh and Gupta (2026)."""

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


class Peer(NamedTuple):
    name: str
    how: str  # its decoding and its action space
    above: float  # mean % above the best known, over the whole set
    seconds: float | None = None  # for an instance on one of our cores, where we know them


class MakespanSet(NamedTuple):
    files: str  # with the instance's number, from 1
    best_known: str  # makespans, in order
    peers: tuple[Peer, ...]

    def targets(self) -> dict[str, int]:
        return {self.files.format(number): int(value) for number, value in enumerate(self.best_known.split(), 1)}


def _daniel(greedy: float, sampled: float) -> tuple[Peer, Peer]:
    return Peer("DANIEL", "greedy, non-delay moves", greedy), Peer("DANIEL", "100 samples, non-delay moves", sampled)


def _resched(greedy: float, seconds: float | None = None) -> Peer:
    return Peer("ReSched", "greedy, all moves", greedy, seconds)


MAKESPAN_SETS = {
    "mk": MakespanSet(
        "brandimarte/mk{:02}.txt",
        "40 26 204 60 172 57 139 523 307 193",
        (*_daniel(13.2, 9.2), _resched(10.5)),
    ),
    "edata": MakespanSet(
        "hurink/edata/la{:02}.txt",
        "609 655 550 568 503 833 762 845 878 866 1103 960 1053 1123 1111 892 707 842 796 857 1009 880 950 908 936 "
        "1106 1181 1142 1107 1188 1532 1698 1547 1599 1736 1160 1397 1141 1184 1144",
        _daniel(14.7, 9.0),
    ),
    "rdata": MakespanSet(
        "hurink/rdata/la{:02}.txt",
        "570 529 477 502 457 799 749 765 853 804 1071 936 1038 1070 1089 717 646 666 700 756 825 753 831 795 779 "
        "1057 1085 1076 994 1071 1520 1657 1497 1535 1549 1023 1062 954 1011 955",
        _daniel(11.9, 5.4),
    ),
    "vdata": MakespanSet(
        "hurink/vdata/la{:02}.txt",
        "570 529 477 502 457 799 749 765 853 804 1071 936 1038 1070 1089 717 646 663 617 756 800 733 809 773 751 "
        "1052 1084 1069 993 1068 1520 1657 1497 1535 1549 948 986 943 922 955",
        _daniel(3.4, 0.8),
    ),
    "taillard": MakespanSet(
        "jsp/ta{:02}.txt",
        "1231 1244 1218 1175 1224 1238 1227 1217 1274 1241 1357 1367 1342 1345 1339 1360 1462 1396 1332 1348 1642 "
        "1600 1557 1644 1595 1643 1680 1603 1625 1584 1764 1783 1791 1828 2007 1819 1771 1673 1795 1669 2005 1937 "
        "1846 1978 1997 2002 1889 1937 1960 1923 2760 2756 2717 2839 2679 2781 2943 2885 2655 2723 2868 2869 2755 "
        "2702 2725 2845 2825 2784 3071 2995 5464 5181 5568 5339 5392 5342 5436 5394 5358 5183",
        (),
    ),
    "sd1": MakespanSet(
        "synthetic/sd1-15x10-{:02}.txt",
        "139 136 135 132 152 147 145 140 147 137 135 139 144 144 144 120 130 126 139 130",
        (*_daniel(13.5, 7.7), _resched(5.9, 1.4)),
    ),
    "sd2": MakespanSet(
        "synthetic/sd2-15x10-{:02}.txt",
        "358 349 351 355 394 431 377 374 365 358 481 394 382 375 356 419 381 355 384 385",
        (*_daniel(55.1, 37.4), _resched(18.8, 1.4)),
    ),
}
SOURCES = (
    "Best known makespans: github.com/ScheduleOpt/benchmarks at 79f0edc (CC BY-SA 4.0); "
    "for the first 20 shops of SD1 and SD2 at 15x10, OR-Tools' in github.com/XiangjieXiao/ReSched. "
    "DANIEL: Wang, Wang, Sun, Deng and Chen, IEEE TNNLS 2023, from the results in github.com/wrqccc/FJSP-DRL "
    "at 2cf81b1, with its best checkpoint for each set. "
    "ReSched: its PPO checkpoints at 4d48cde of that repository, run on these shops."
)
REMARKS = {  # on a set for whose own instances no peer has published figures; these are for one greedy pass
    "taillard": "On shops from Taillard's generator of 15x15, 20x20 and 30x20, L2D is 26.7%, 29.0% and 29.2% above the "
    "reference, and Wheatley 17.7%, 24.0% and 24.1% (github.com/jolibrain/wheatley, results/jssp.md)."
}


def layout_of(suite: str) -> str:
    return "job-shop" if suite == "taillard" else "fjsp"
