create macro month_number(day_value) as 12 * year(day_value) + month(day_value);

-- One row: a pair of records that fitted a rule, and what became of it. Rule 0 is the review.
create table links (
    rule_number smallint,
    a_source tinyint,
    b_source tinyint,
    a_record integer,
    b_record integer,
    outcome enum('linked', 'tie', 'conflict')
);

-- One row: a pair that a probabilistic step scored.
create table scored_pairs (
    rule_number smallint,
    a_source tinyint,
    b_source tinyint,
    a_record integer,
    b_record integer,
    probability double
);

-- One row: a pair that the analyst rejected.
create table rejected (a_record integer, b_record integer);

-- One row: a record that was merged into another of its source.
create table duplicates (record integer, merged_into integer, rule_number smallint);

-- One row: a linked record. A case is named by its lowest record; case_sources has a bit a source.
-- A record that is not here is a case by itself.
create table members (
    _record integer,
    source_number tinyint,
    case_key integer,
    case_sources integer
);
