-- One row: a pair that the analyst accepted.
create table accepted as
select * exclude (accepted) from incoming
where accepted and a_source != b_source;

insert into rejected
select
    a_record,
    b_record
from incoming
where not accepted;
