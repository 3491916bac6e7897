-- One row: a record that was read.
select
    _record as record,
    _id as record_id
from {{ table }};
