-- Text is compared without case, accents or spare spaces.
create macro fold(text_value) as regexp_replace(
    replace(replace(replace(translate(
        strip_accents(lower(text_value)), 'øłđı’', 'oldi'''
    ), 'œ', 'oe'), 'æ', 'ae'), 'ß', 'ss'),
    '[\s\p{Z}]+', ' ', 'g'
);

-- One row: a pair of records that fitted a rule, and what became of it.
create table links (
    rule_number smallint,
    a_source tinyint,
    b_source tinyint,
    a_record bigint,
    b_record bigint,
    outcome varchar
);

-- One row: a linked record. A case is named by its lowest record; case_sources has a bit a source.
-- A record that is not here is a case by itself.
create table members (_record bigint, case_key bigint, case_sources integer);
