/** As much of Markdown as the documentation uses: fenced blocks, headings and links. */

export interface Block {
  language: string;
  /** The words after the language, which readers of the rendered page do not see. */
  flags: string[];
  text: string;
  /** Where it opens, from 1. */
  line: number;
}

const FENCED = /^ *```(.*)\n([\s\S]*?)^ *```$/gm;

export function blocksOf(markdown: string): Block[] {
  return [...markdown.matchAll(FENCED)].map(({ 1: info, 2: text, index }) => {
    const [language, ...flags] = info.trim().split(/ +/);
    return { language, flags, text, line: markdown.slice(0, index).split('\n').length };
  });
}

/** The targets of inline links, images and link definitions. */
export function linksOf(markdown: string): string[] {
  const prose = markdown.replace(FENCED, '').replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm)].map(
    ([, inline, defined]) => inline ?? defined,
  );
}

/** The anchors that GitHub gives the headings. It numbers a repeated one. */
export function anchorsOf(markdown: string): string[] {
  const slugs = [...markdown.replace(FENCED, '').matchAll(/^#{1,6} +(.*)$/gm)].map(([, heading]) =>
    heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats ? `${slug}-${repeats}` : slug;
  });
}
