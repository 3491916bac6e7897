-- What Unicode's compatibility forms and case folding make of one small letter, without its accent.
create macro fold_letter(letter) as coalesce(list_extract(
    string_split('{{ forms }}', '§'),
    instr('{{ letters }}', letter)
), letter);

-- Printable ASCII with no spare space. A URL holds the usual word as it is, which is quick to test.
create macro is_plain(text_value) as case
    when strlen(url_encode(text_value)) = strlen(text_value) then strlen(text_value) > 0
    else regexp_full_match(text_value, '[!-_a-~]+(?: [!-_a-~]+)*')
end;

-- Text is compared without case, accents, invisible characters or spare spaces.
-- The last branch is right for any text. The others are ten times as quick.
create macro fold(text_value) as case
    when is_plain(text_value) then lower(text_value)
    when not regexp_matches(lower(text_value), '[^ -_a-~{{ accented }}]|  |^ | $')
        then strip_accents(lower(text_value))
    when not regexp_matches(lower(text_value), '[{{ changing }}]|  |^ | $')
        then nullif(nfc_normalize(lower(text_value)), '')
    else nullif(trim(regexp_replace(nfc_normalize(array_to_string([
        fold_letter(letter) for letter in string_split(
            lower(regexp_replace(nfc_normalize(text_value), '[{{ dropped }}]', '', 'g')), ''
        )
    ], '')), '[\t-\r\x1c-\x1f\x85\pZ]+', ' ', 'g')), '')
end;

create macro fold_list(items) as list_sort(list_distinct([fold(item) for item in items]));

-- Even exact text has one spelling, whether an accent is stored with its letter or after it.
create macro composed(text_value) as nfc_normalize(text_value);

create macro composed_list(items) as list_sort([nfc_normalize(item) for item in items]);
