"""Figures of Singh and Gupta (2026), to print beside ours."""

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
