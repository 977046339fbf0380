"""One-pass profiles of columns and tables."""

from .column_profile import Profile as Profile
from .table_profile import TableProfile as TableProfile
from .table_profile import profile as profile
