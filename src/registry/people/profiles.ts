/** People's names and groups. They are notes and not entries, so that they can be erased. */
import { digest } from '../../core/encoding/bytes.js';
import { sameJson } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import { foldPersonName, type Profile } from '../../core/people/profile.js';
import { contended, Notes } from '../../store/notes.js';
import type { NoteWrite, Store } from '../../store/store.js';

export interface StoredProfile extends Profile {
  /** Of the issuer's settings under which it was read. It counts only while they stand. */
  settings: string;
  /** Each that she has shown. They stay hers, since a grant may still name one. */
  names: string[];
  /** Rises with each change that the log must tell caches of. */
  changes: number;
  /** How many of those the log has told. */
  logged: number;
}

export type ProfileRefusal = 'name_taken' | 'too_many_names' | 'outdated';

/** As `settings`, it matches no issuer's. */
const WITHDRAWN = '';

export class Profiles {
  readonly #profiles: Notes<StoredProfile>;
  /** A person's ID, under the digest of a name. */
  readonly #holders: Notes<string>;
  /** When a profile was erased, or its `issuedAt` if that is later. Only a newer JWT brings it back. */
  readonly #erased: Notes<number>;

  constructor(private readonly store: Store) {
    this.#profiles = new Notes(store, 'note:person');
    this.#holders = new Notes(store, 'note:person-name');
    this.#erased = new Notes(store, 'note:person-erased');
  }

  get(id: string): Promise<StoredProfile | undefined> {
    return this.#profiles.get(id);
  }

  holderOf(name: string): Promise<string | undefined> {
    return this.#holders.get(digest(foldPersonName(name)));
  }

  /** Keeps `given` unless a newer one is known. `beforeChange` may refuse a change of her name or groups. */
  async keep(
    id: string,
    given: Profile,
    settings: string,
    beforeChange: () => void,
  ): Promise<StoredProfile | ProfileRefusal> {
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const read = await this.#profiles.read(id);
      const before = read?.value;
      if (before && given.issuedAt < before.issuedAt) return before;
      if (!before && given.issuedAt <= ((await this.#erased.get(id)) ?? -1)) return 'outdated';
      // Nothing says which of two JWTs with one `iat` is the newer, so she has only what both give.
      const tied = before?.issuedAt === given.issuedAt ? before : undefined;
      if (tied?.settings === WITHDRAWN) return tied;
      const shown = tied?.settings === settings ? inBoth(tied, given) : given;
      const isSame =
        before !== undefined &&
        before.settings !== WITHDRAWN &&
        sameJson([before.name, before.groups], [shown.name, shown.groups]);
      const { names = [], changes = 0, logged = 0 } = before ?? {};
      const next = {
        ...shown,
        settings,
        names: [...new Set([...names, shown.name])],
        changes: isSame ? changes : changes + 1,
        logged,
      };
      if (before && sameJson(before, next)) return before;
      const writes = [this.#profiles.write(id, next, read)];
      if (!names.includes(shown.name)) {
        const holder = await this.holderOf(shown.name);
        if (holder !== undefined && holder !== id) return 'name_taken';
        if (names.length >= LIMITS.namesPerPerson) return 'too_many_names';
        writes.push(this.#holders.write(digest(shown.name), id, undefined));
      }
      if (!isSame && attempt === 0) beforeChange();
      if (await this.store.putNotes(writes)) return next;
    }
    throw contended();
  }

  /** Makes her profile count for nothing, unless it is from after `issuedAt`. Her names stay hers. */
  withdraw(id: string, issuedAt: number): Promise<StoredProfile | undefined> {
    return this.#profiles.update(id, (before) => {
      if (!before || issuedAt < before.issuedAt) return undefined;
      if (issuedAt === before.issuedAt && before.settings === WITHDRAWN) return undefined;
      const changes = before.settings === WITHDRAWN ? before.changes : before.changes + 1;
      return { ...before, groups: [], omitsGroups: false, issuedAt, settings: WITHDRAWN, changes };
    });
  }

  async markLogged(id: string, changes: number): Promise<void> {
    await this.#profiles.update(id, (profile) =>
      profile && profile.logged < changes
        ? { ...profile, logged: Math.min(changes, profile.changes) }
        : undefined,
    );
  }

  /** Her names are free afterwards. */
  async erase(id: string, now: number): Promise<void> {
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const read = await this.#profiles.read(id);
      if (!read) return;
      const writes: NoteWrite[] = [
        this.#profiles.removal(id, read.version),
        this.#erased.write(id, Math.max(now, read.value.issuedAt), await this.#erased.read(id)),
      ];
      for (const key of read.value.names.map((name) => digest(name))) {
        const holder = await this.#holders.read(key);
        if (holder?.value === id) writes.push(this.#holders.removal(key, holder.version));
      }
      if (await this.store.putNotes(writes)) return;
    }
    throw contended();
  }
}

function inBoth(kept: Profile, given: Profile): Profile {
  const held = new Set(kept.groups);
  const groups = given.groups.filter((group) => held.has(group));
  return { ...given, groups, omitsGroups: kept.omitsGroups || given.omitsGroups };
}
